# frozen_string_literal: true

require "securerandom"

module FastCache
  module Remote
    module Pages
      # How a host learns that nobody has changed some keys. Each key has a generation, which is an entry in the remote
      # with a random token, and Announcing deletes that with each change. So while a token stays, so do its keys.
      class Generations
        # Seconds for which the remote keeps one.
        LIFE = 600
        # Those of so many recent families of keys are read along, so that a page of several kinds takes one round trip.
        RECENT = 4
        # Keys that each have a family of their own, such as "user:7:name", would fill the remote with generations.
        NEW_EACH_MINUTE = 60
        SINCE_PREFIX = "\xFFfast_cache:since:".b.freeze
        WRITE_OPTIONS = { expires_in: LIFE, overwrites: [], is_batch: true }.freeze

        def initialize(table, source)
          @table = table
          @source = source
          @recent = []
          @minute = @new_families = 0
        end

        # The token that the key's generation had within +max_staleness+, and after the request began. nil if that
        # cannot be told. Rust then serves the request every versioned copy that is newer than its token.
        def confirm(key, seen, max_staleness)
          name = Native.generation_of(key)
          token = seen.token(name, max_staleness) || (renew(name, seen) if may_ask?(name))
          token unless token == Tags::NONE
        end

        # Whether the host has read the key's generation lately, so that a copy made now can last.
        def known?(key) = !noted(Native.generation_of(key)).nil?

        # The token of each of these generations that has one, and the entries of any other +keys+.
        def read(names, keys = [])
          entries, = @source.read_multi(names + keys, Tags::OPTIONS)
          tokens = names.zip(entries).to_h { |name, entry| [name, (entry.value if entry&.hit?)] }
          [tokens.select { Integer === _2 }, entries.drop(names.size)]
        end

        private

        def may_ask?(name)
          return false if @source.breaker.troubled? || @source.uncommitted?
          return true if @recent.include?(name.chop) || noted(name)

          minute = Native.uptime.div(60)
          @new_families = minute == @minute ? @new_families + 1 : 1
          @minute = minute
          @new_families <= NEW_EACH_MINUTE
        end

        def renew(name, seen)
          @recent = ([name.chop] | @recent).first(RECENT)
          names = @recent.product([*0...Native::GENERATIONS_PER_FAMILY]).map(&:join)
          asked_at = Native.uptime
          tokens = nil
          tokens.merge!(create(names - tokens.keys)) if @source.breaker.unbroken? { tokens, = read(names) }
          names.each { seen.vouch(_1, tokens.fetch(_1, Tags::NONE), since(_1, tokens[_1]), asked_at) }
          tokens[name]
        end

        # To write over another host's new token is safe, since no token is ever used again.
        def create(names)
          tokens = names.index_with { SecureRandom.rand(Tags::VERSIONS) }
          entries = tokens.transform_values { ActiveSupport::Cache::Entry.new(_1, expires_in: LIFE) }
          entries.empty? || @source.write_multi(entries, WRITE_OPTIONS) ? tokens : {}
        end

        # When the host first saw this token.
        def since(name, token)
          return Float::INFINITY unless token

          noted_token, since = noted(name)
          return since if noted_token == token

          Native.uptime.tap { @table.write(SINCE_PREFIX + name.b, [[token, _1], nil, nil], {}, nil) }
        end

        def noted(name) = @table.read(SINCE_PREFIX + name.b, false)&.first
      end
    end
  end
end
