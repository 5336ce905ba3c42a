# frozen_string_literal: true

module FastCache
  module Remote
    module Redis
      # Entries to and from the bytes of Rails' own coder, without the layers that a store puts round it. Their
      # format is fixed, since every Rails from 7.1 on must read it.
      class Packing
        SIGNATURE = 0x0011
        # The signature, the type, the deadline and the version's length. The last two are negative for none.
        HEADER = "nCEl<"
        HEADER_BYTES = 15
        STRINGS = { 2 => Encoding::UTF_8, 3 => Encoding::BINARY, 4 => Encoding::US_ASCII }.freeze
        COMPRESSED = 0x80
        MARSHALLED = "\x04\x08"

        # nil for a store that codes entries in any other way.
        def self.for(store)
          coder = store.instance_variable_get(:@coder)
          return unless coder.instance_of?(ActiveSupport::Cache::Coder) && Guard::Overrides.on(coder, %i[load]).empty?

          parts = %i[@serializer @compressor].map { coder.instance_variable_get(_1) }
          new(coder, *parts) if parts.all?
        end

        def initialize(coder, serializer, compressor)
          @coder = coder
          @serializer = serializer
          @compressor = compressor
        end

        def pack(entry, options)
          options[:compress] ? @coder.dump_compressed(entry, options[:compress_threshold]) : @coder.dump(entry)
        end

        # The entry, or nil if its value cannot be loaded. What is unusual is left to the block.
        def unpack(payload)
          signature, type, expires_at, length = payload.unpack(HEADER)
          return yield unless length && signature == SIGNATURE

          version = payload.byteslice(HEADER_BYTES, length).force_encoding(Encoding::BINARY) unless length.negative?
          body = payload.byteslice(HEADER_BYTES + (version ? length : 0), payload.bytesize)
          return yield if body.nil? || version&.start_with?(MARSHALLED)

          entry_of(type, body, (expires_at unless expires_at.negative?), version&.force_encoding(Encoding::UTF_8))
        end

        private

        def entry_of(type, body, expires_at, version)
          return Entry.new(body.force_encoding(STRINGS[type]), expires_at, version) if STRINGS.key?(type)

          Values::LoadFailures.to_nil { Entry.new(value_of(type, body), expires_at, version) }
        end

        def value_of(type, body)
          body.force_encoding(Encoding::BINARY)
          body = @compressor.inflate(body) if type >= COMPRESSED
          encoding = STRINGS[type & ~COMPRESSED]
          encoding ? body.force_encoding(encoding) : @serializer.load(body)
        end
      end
    end
  end
end
