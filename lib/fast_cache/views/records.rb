# frozen_string_literal: true

module FastCache
  module Views
    # Works out a record's key and version once. Active Record works out the version two or three times for each
    # key, and checks out a connection each time to ask for its time zone.
    class Records
      METHODS = %i[cache_key cache_version cache_key_with_version can_use_fast_cache_version?
                   raw_timestamp_to_cache_version].freeze
      VERSION_DIGITS = 20
      # Shows whether the app has left the usual form of a version alone.
      SAMPLE = Time.utc(2001, 2, 3, 16, 5, 6, 7.5r).freeze
      FOUR_DIGITS = 1000..9999
      DEEPEST = 8
      TIME_TYPE = /\AActiveRecord::(Type|ConnectionAdapters::PostgreSQL::OID)::(DateTime|Timestamp\w*)\z/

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

      # Which forms of a timestamp, as the database gave it, can be made a version with no cast.
      Model = Data.define(:takes_text, :takes_time)

      def initialize
        @models = {}.compare_by_identity
      end

      # The name, with a stand-in for each record that can have one.
      def spared(name, depth = 0)
        return stand_in(name) || name unless name.instance_of?(Array)

        depth < DEEPEST ? name.map { spared(_1, depth + 1) } : name
      end

      # nil for anything but a saved, versioned record that makes its key as Active Record does.
      def stand_in(record)
        kind = ObjectSpace.internal_class_of(record) unless String === record
        model = kind && @models.fetch(kind) { @models[kind] = model_of(record, kind) }
        return unless model && !record.new_record? && (version = version_of(record, model))

        StandIn.new("#{record.model_name.cache_key}/#{record.id}", version)
      end

      private

      # nil if its class has no versions, or makes keys in any other way.
      def model_of(record, kind)
        return unless defined?(ActiveRecord::Integration) && ActiveRecord::Integration === record
        return if kind.singleton_class? || !Guard::Checked.all_in?(kind, METHODS) || !kind.has_attribute?("updated_at")

        zone = kind.connection_db_config.configuration_hash[:default_timezone] || ActiveRecord.default_timezone
        Model.new(zone.to_sym == :utc, keeps_instant?(kind) && SAMPLE.to_fs(:usec) == digits_of(SAMPLE))
      end

      # Whether +updated_at+ gives the very instant that the database did.
      def keeps_instant?(kind)
        type = kind.type_for_attribute("updated_at")
        zoning = ActiveRecord::AttributeMethods::TimeZoneConversion::TimeZoneConverter
        type = type.__getobj__ if type.instance_of?(zoning)
        type.class.name&.match?(TIME_TYPE) && (type.precision || 6) >= 6 && kind.method_defined?(:updated_at) &&
          kind.instance_method(:updated_at).owner.is_a?(ActiveRecord::AttributeMethods::GeneratedAttributeMethods)
      end

      def version_of(record, model)
        return unless record.cache_versioning && (stamp = record.updated_at_before_type_cast)

        is_usual = record.cache_timestamp_format == :usec && !record.updated_at_came_from_user?
        (uncast_version(stamp, model) if is_usual) || record.cache_version
      end

      def uncast_version(stamp, model)
        if stamp.is_a?(String)
          stamp.delete("- :.").ljust(VERSION_DIGITS, "0") if model.takes_text
        elsif model.takes_time && stamp.instance_of?(Time)
          digits_of(stamp.utc? ? stamp : stamp.getutc)
        end
      end

      # +strftime+ takes several times as long.
      def digits_of(time)
        return unless FOUR_DIGITS.cover?(year = time.year)

        day = (year * 10_000) + (time.mon * 100) + time.day
        second = (time.hour * 10_000) + (time.min * 100) + time.sec
        "#{day}#{((second * 1_000_000) + time.usec).to_s.rjust(12, "0")}"
      end
    end
  end
end
