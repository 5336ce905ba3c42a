# frozen_string_literal: true

require_relative "guard/checked"

module FastCache
  # Works out a record's key and version once. Active Record works out the version two or three times for each
  # key, and checks out a connection each time to ask for its time zone.
  module Records
    METHODS = %i[cache_key cache_version cache_key_with_version can_use_fast_cache_version?
                 raw_timestamp_to_cache_version].freeze
    VERSION_DIGITS = 20
    VERSION_FORMAT = "%Y%m%d%H%M%S%6N"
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

    # +zone+ is its database's own, if that has one. +keeps_instant+ is whether +updated_at+ gives the very Time that
    # the database did.
    Model = Data.define(:zone, :keeps_instant)

    class << self
      # The name, with a stand-in for each record that can have one.
      def spared(name, depth = 0)
        return stand_in(name) || name unless plain_array?(name)

        depth < DEEPEST ? name.map { spared(_1, depth + 1) } : name
      end

      # nil for anything but a saved, versioned record that makes its key as Active Record does.
      def stand_in(record)
        version = version_of(record)
        StandIn.new(key_of(record), version) if version
      end

      # The same, as an Array.
      def key_and_version(record)
        version = version_of(record)
        [key_of(record), version] if version
      end

      # The usual version for a timestamp, as the database gave it.
      def version_at(stamp)
        return stamp.delete("- :.").ljust(VERSION_DIGITS, "0") if stamp.is_a?(String)

        digits_of(stamp.utc? ? stamp : stamp.getutc) if stamp.instance_of?(Time)
      end

      private

      # One that has been extended may have a key or a version of its own.
      def plain_array?(name) = name.instance_of?(Array) && ObjectSpace.internal_class_of(name).equal?(Array)

      def key_of(record) = "#{record.model_name.cache_key}/#{record.id}"

      def version_of(record)
        return unless defined?(ActiveRecord::Integration) && ActiveRecord::Integration === record

        kind = ObjectSpace.internal_class_of(record)
        model = !kind.singleton_class? && Guard::Checked.once(kind, :model) { model_of(kind) }
        return unless model && !record.new_record? && record.cache_versioning

        stamp = record.updated_at_before_type_cast
        stamp && ((version_at(stamp) if uncast?(record, stamp, model)) || record.cache_version)
      end

      # nil if it has no versions, or makes keys in any other way.
      def model_of(kind)
        return unless Guard::Checked.all_in?(kind, METHODS) && kind.has_attribute?("updated_at")

        Model.new(kind.connection_db_config.configuration_hash[:default_timezone]&.to_sym, keeps_instant?(kind))
      end

      def keeps_instant?(kind)
        type = kind.type_for_attribute("updated_at")
        zoning = ActiveRecord::AttributeMethods::TimeZoneConversion::TimeZoneConverter
        type = type.__getobj__ if type.instance_of?(zoning)
        type.class.name&.match?(TIME_TYPE) && (type.precision || 6) >= 6 && kind.method_defined?(:updated_at) &&
          kind.instance_method(:updated_at).owner.is_a?(ActiveRecord::AttributeMethods::GeneratedAttributeMethods)
      end

      # Whether the timestamp can be made a version with no cast.
      def uncast?(record, stamp, model)
        return false if record.cache_timestamp_format != :usec || record.updated_at_came_from_user?
        return (model.zone || ActiveRecord.default_timezone) == :utc if stamp.is_a?(String)

        model.keeps_instant && usec_format == VERSION_FORMAT
      end

      def usec_format
        defined?(ActiveSupport::TimeFormats) ? ActiveSupport::TimeFormats.lookup(:usec) : Time::DATE_FORMATS[:usec]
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
  private_constant :Records
end
