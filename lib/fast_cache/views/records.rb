# frozen_string_literal: true

module FastCache
  module Views
    # Works out a record's key and version once. Active Record works out the version two or three times for each
    # key, and checks out a connection each time to ask for its time zone.
    class Records
      METHODS = %i[cache_key cache_version cache_key_with_version can_use_fast_cache_version?
                   raw_timestamp_to_cache_version].freeze
      VERSION_DIGITS = 20
      DEEPEST = 8

      # Takes a versioned record's place in a key.
      class StandIn
        attr_reader :cache_key, :cache_version

        def initialize(cache_key, cache_version)
          @cache_key = cache_key
          @cache_version = cache_version
        end

        def cache_key_with_version = "#{cache_key}-#{cache_version}"

        # Makes it stand for the Array of +start+ and the record.
        def within(start) = tap { @cache_key = "#{start}/#{@cache_key}" }
      end

      def initialize
        @zones = {}.compare_by_identity
      end

      # The name, with a stand-in for each record that can have one.
      def spared(name, depth = 0)
        return stand_in(name) || name unless name.instance_of?(Array)

        depth < DEEPEST ? name.map { spared(_1, depth + 1) } : name
      end

      # nil for anything but a saved, versioned record that makes its key as Active Record does.
      def stand_in(record)
        kind = ObjectSpace.internal_class_of(record) unless String === record
        zone = kind && @zones.fetch(kind) { @zones[kind] = zone_of(record, kind) }
        return unless zone && !record.new_record? && (version = version_of(record, zone))

        StandIn.new("#{record.model_name.cache_key}/#{record.id}", version)
      end

      private

      # The time zone of its database, or nil if its class makes keys in any other way.
      def zone_of(record, kind)
        return unless defined?(ActiveRecord::Integration) && ActiveRecord::Integration === record
        return if kind.singleton_class? || !Gate::Checked.all_in?(kind, METHODS)

        (kind.connection_db_config.configuration_hash[:default_timezone] || ActiveRecord.default_timezone).to_sym
      end

      def version_of(record, zone)
        return unless record.cache_versioning && record.has_attribute?("updated_at")

        text = record.updated_at_before_type_cast
        is_fast = zone == :utc && text.is_a?(String) && record.cache_timestamp_format == :usec &&
                  !record.updated_at_came_from_user?
        is_fast ? text.delete("- :.").ljust(VERSION_DIGITS, "0") : record.cache_version
      end
    end
  end
end
