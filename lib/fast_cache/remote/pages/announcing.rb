# frozen_string_literal: true

module FastCache
  module Remote
    module Pages
      # Extends a Source, so that each change deletes the Generations of its keys. The option +overwrites+ narrows that
      # to some of them, for a caller who knows that nobody can have a versioned copy of the others.
      module Announcing
        def write(key, entry, options)
          options[:unless_exist] ? super : announcing([key], options) { super(key, entry, _1) }
        end

        def write_multi(entries, options) = announcing(entries.keys, options) { super(entries, _1) }
        def replace(key, entry, options, *rest) = announcing([key], options) { super(key, entry, _1, *rest) }
        def discard(key, options) = announcing([key], options) { super(key, _1) }
        def delete(key, options) = announcing([key], options, is_removal: true) { super(key, _1) }
        def delete_multi(keys, options) = announcing(keys, options, is_removal: true) { super(keys, _1) }

        # Nobody serves a copy that has expired.
        def retire(key, expired, renewed, options) = super(key, expired, renewed, options.merge(overwrites: []))

        def count(lookup, *) = super.tap { announce([lookup.key]) unless raw_counters? }
        def clear(options) = super.tap { clear_generations(options) }
        def delete_matched(matcher, options) = super.tap { clear_generations(options) }

        def announce(keys) = end_generations(generations_of(keys))

        private

        # A removal is also announced before it is made, for a deferred write that would otherwise undo it.
        def announcing(keys, options, is_removal: false)
          names = generations_of(options.fetch(:overwrites, keys))
          options = options.merge(overwrites: [])
          return yield options.merge!(also_delete: names) if deletes_along?

          end_generations(names) if is_removal
          Cleanup.ensuring(-> { end_generations(names) }) { yield options }
        end

        # A tag is never a versioned entry. The request must not go on with a token that it has ended.
        def generations_of(keys)
          names = keys.filter_map { Native.generation_of(_1) unless _1.b.include?(Native::TAG_PREFIX) }.uniq
          names.tap { request_cache.forget(names) }
        end

        def end_generations(names)
          after_commit { groups_of(names).each { delete_group(_1, {}) } } unless names.empty?
        end
      end
    end
  end
end
