# frozen_string_literal: true

require_relative "load_failures"

module FastCache
  module Values
    # What Rust asks of Ruby about values.
    module Objects
      # Unbound, since subclasses such as HashWithIndifferentAccess have their own.
      DEFAULT = Hash.instance_method(:default)
      DEFAULT_PROC = Hash.instance_method(:default_proc)
      BY_IDENTITY = Hash.instance_method(:compare_by_identity?)

      NANOSECOND = Rational(1, 1_000_000_000)
      # Marshal's form of Time.at(0), up to its two variables.
      EPOCH = "\x04\bIu:\tTime\r \x80\x11\x80\x00\x00\x00\x00\a".b.freeze
      MAX_EPOCHS = 256
      @epochs = {}

      class << self
        def odd_hashes(hashes) = hashes.reject { traits_of(_1).nil? }

        # nil if it is plain, and false if only Marshal can copy it.
        def traits_of(hash)
          return false if Hash.ruby2_keywords_hash?(hash)
          return !hash.default_proc && traits(hash.default, hash.compare_by_identity?) if hash.instance_of?(Hash)

          !DEFAULT_PROC.bind_call(hash) && traits(DEFAULT.bind_call(hash), BY_IDENTITY.bind_call(hash))
        end

        def traits(default, by_identity) = ([default, by_identity] if by_identity || !nil.equal?(default))

        def parts_of_set(set) = ([set.to_a, set.compare_by_identity?] if set.instance_variables.all?(:@hash))

        def new_set(by_identity) = by_identity ? Set.new.compare_by_identity : Set.new

        # A Time's hash is that of its exact instant, and is the cheapest way to compare two. Marshal leaves
        # variables of its own on one, which Ruby code cannot see and which say nothing more.
        def rest_of_time(time, truncated)
          return false unless time.instance_variables.empty?

          fraction = time.subsec % NANOSECOND unless time.hash == truncated.hash
          return fraction && [nil, nil, fraction] if time.utc?

          zone = time.zone
          offset = time.utc_offset
          (zone.nil? || zone.instance_of?(String)) && offset.integer? && [offset, zone && -zone, fraction]
        end

        def epoch_in(offset, zone)
          @epochs.clear if @epochs.size >= MAX_EPOCHS
          @epochs[[offset, zone]] ||=
            marshal_load("#{EPOCH}:\voffset#{Marshal.dump(offset)[2..]}:\tzone#{Marshal.dump(String.new(zone))[2..]}".b)
        end

        def marshal_load(dump) = Marshal.load(dump) # rubocop:disable Security/MarshalLoad

        def deep_frozen?(value) = Ractor.shareable?(value)

        def judge_failure(error, freezing)
          return LoadFailures.to_nil { raise error } unless freezing
          raise error unless [*LoadFailures::ERRORS, FrozenError].any? { error.is_a?(_1) }

          raise TypeError, "freeze: true needs a value that can be copied and frozen (#{error.class}: #{error.message})"
        end
      end
    end
  end
end
