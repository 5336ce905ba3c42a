# frozen_string_literal: true

require_relative "../writer"
require_relative "deferred_writes"

module FastCache
  module Remote
    module Pages
      # The Writer for +views: true+. It defers the versioned entries that a request has missed, and spares the
      # announcement of a write that replaces no versioned entry.
      class Writer < Remote::Writer
        # A record's version can also be in its key, as jbuilder puts it.
        STAMPED_KEY = %r{/[\w-]+-\d{20}(?![\w-])}n
        # Seconds without deferring, once changes have come so thick that nothing deferred could be stored.
        BACKOFF = 60.0
        # Fewer misses than this are not worth the round trips that it takes to check tokens.
        LEAST_MISSES = 4
        SENT_OPTIONS = %i[expires_in race_condition_ttl].freeze

        def initialize(table, source, reader, generations)
          super(table, source, reader.tags)
          @reader = reader
          @generations = generations
          @resumes_at = 0.0
        end

        def write(key, entry, options, lease)
          found = @reader.found(key, entry.version, options)
          return :stored if !lease && deferrable?(key, entry, options, found) && defer(key, entry, options, found)

          super(key, entry, options.merge(overwrites: announced?(found) ? [key] : []), lease)
        end

        def write_multi(entries, options)
          entries = entries.call
          found = entries.to_h { |key, entry| [key, @reader.found(key, entry.version, options)] }
          options = options.merge(overwrites: found.keys.select { announced?(found[_1]) },
                                  is_batch: found.values.all? { _1 in :absent | :mismatch })
          super(-> { entries }, options)
        end

        def changing(keys)
          @reader.deferred&.send_if_any(keys)
          super
        end

        private

        # Where Redis reports changes, only deferred writes have use for an announcement, and not for a miss's.
        def announced?(found) = found == :mismatch ? @source.unreported? : !(found in :absent | :unversioned)

        def deferrable?(key, entry, options, found)
          (found in :absent | :mismatch) && (Native.versioned?(entry.version) || key.b.match?(STAMPED_KEY)) &&
            options.values_at(:raw, :unless_exist, :force, :single_flight).none? && options.fetch(:local, true) &&
            deferring?
        end

        # A console is one run of the executor, which may last for hours.
        def deferring? = Native.uptime >= @resumes_at && !defined?(::Rails::Console)

        # False if it must be sent now.
        def defer(key, entry, options, found)
          request = Request.current
          return false unless request&.open? && (request.misses += 1) >= LEAST_MISSES && !@source.uncommitted?

          seen = @request_cache.seen
          max_wait = @reader.max_staleness(options)
          return false unless (token = @generations.confirm(key, seen, max_wait))

          write = DeferredWrites::Write.new(entry, *serialized(entry, options), Native.generation_of(key), token,
                                            found == :mismatch)
          seen[key] = RequestCache::WRITTEN
          request.deferred[@source] ||= DeferredWrites.new(request, @source) { send_deferred(_1) }
          request.deferred[@source].add(key, write, max_wait)
          true
        end

        # At once, since its owner may change the value.
        def serialized(entry, options)
          entry, options = Envelope.seal(entry, options)
          [@source.serialize(entry, options), options.slice(*SENT_OPTIONS)]
        end

        # Tokens are checked before, and again for a change that came meanwhile. When in doubt, a key is left empty.
        def send_deferred(writes)
          tokens, held = @generations.read(generations_of(writes), writes.keys)
          writes = still_missing(writes, held)
          sent = current(writes, tokens)
          sent.group_by { |_, write| write.options }.each { |options, some| send_group(some.to_h, options) }
          kept = sent.empty? ? sent : current(sent, @generations.read(generations_of(sent)).first)
          settle(writes, sent, kept)
        end

        # Another host's write of a key that it found missing is not announced, and is the later one.
        def still_missing(writes, held)
          filled = writes.zip(@tags.valid(held, { local: false })).filter_map do |(key, write), entry|
            key if entry&.hit?(write.overwrites ? write.entry.version : nil)
          end
          outdating(filled) { writes.except(*filled) }
        end

        def settle(writes, sent, kept)
          @resumes_at = Native.uptime + BACKOFF if kept.empty? && writes.size >= Native::GENERATIONS_PER_FAMILY
          give_up(writes.except(*kept.keys), sent)
          @source.announce(kept.keys.select { kept[_1].overwrites }) if @source.unreported?
        end

        def give_up(writes, sent)
          @request_cache.forget(writes.keys)
          held = writes.keys.select { sent.key?(_1) || writes[_1].overwrites }
          delete_multi(held, {}) unless held.empty?
        end

        def generations_of(writes) = writes.values.map(&:generation).uniq
        def current(writes, tokens) = writes.select { |_, write| tokens[write.generation] == write.token }

        def send_group(writes, options)
          entries = writes.transform_values { Interception::Serialized.new(_1.payload) }
          options = options.merge(overwrites: [], is_batch: true)
          is_sent = changing(entries.keys) { @source.write_multi(entries, options) }
          written(writes.transform_values(&:entry), options) if is_sent
        end
      end
    end
  end
end
