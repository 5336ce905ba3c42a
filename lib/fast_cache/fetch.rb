# frozen_string_literal: true

require_relative "build"
require_relative "fetch/hooks"
require_relative "fetch/marks"
require_relative "fetch/transactions"
require_relative "single_flight/waiter"
require_relative "values/copier"

module FastCache
  # The way of every miss that needs more than its block and a write, and of every +fetch+ that asks a remote:
  #
  #   read -> a stale value? -> lock -> block -> write -> on an error, a stale value
  #
  # The block that the store gives runs the caller's own inside #build, writes the value, and gives it.
  class Fetch
    MISS = Native::MISS

    attr_reader :version

    # +source+ reads and retires entries. It is the backend, or Hooks in front of that.
    def initialize(backend, source, name, ticket, options)
      @backend = backend
      @source = source
      @table = backend.table
      @name = name
      @ticket = ticket
      @key = ticket.key
      @version = ticket.version
      @tags = ticket.tags
      @options = options
      @failure = nil
      @is_refresh = false
      check_refresh_later if options[:refresh_later]
    end

    # For a key that nobody has read yet.
    def call(&)
      return yield self if @options[:force]

      entry = @source.read(@key, @options, takes_stale: true) { @version }
      return call(&) unless @options[:single_flight] || retire(entry)

      is_hit = entry&.hit?(@version, @tags)
      @table.count_read(is_hit, @key)
      is_hit ? use(entry) : answer(entry, &)
    end

    # For a key that has missed. +entry+ is what was found.
    def after_miss(entry, &) = @options[:force] ? yield(self) : answer(entry, &)

    # For one whose read would not have shown a stale value.
    def after_blind_miss(&)
      may_use_stale = refresh_window.positive? || (error_window.positive? && marks.paused?)
      after_miss((@source.read_latest(@key, @options) if may_use_stale && !@options[:force]), &)
    end

    # Runs the caller's block. The ticket's own tags get the versions that they have before it.
    def build(&block)
      Build.new(@ticket).run(@table) do
        @table.pass_on(@backend.tag_versions(@tags, @options)) if @tags
        noting_failure(&block)
      end
    end

    # The rest of these are for the Waiter.
    def lease = @ticket.lease

    def look_under_lease
      entry = @source.read_latest(@key, @options, @ticket)
      entry = @source.read_latest(@key, @options) until retire(entry)
      value_of(entry)
    end

    def look(shared)
      value = value_of(@source.read_latest(@key, @options))
      MISS.equal?(value) && shared ? value_of(shared.call(@options[:freeze])) : value
    end

    # For those who waited, in case the cache has not kept the value. It is dumped before its owner can change it.
    def share(value)
      tags = @ticket.tag_versions
      return if @failure || @ticket.flaw || lease.try(:overtaken?)
      return if tags && @backend.tag_versions(tags.keys, {}) != tags

      copier = @backend.by_reference? && !@options[:freeze] ? ->(_) { value } : Values.copier(value)
      ->(freeze) { Entry.new(copier.call(freeze), nil, nil, nil, tags) } if copier
    end

    private

    def marks = Marks.new(@backend, @key)

    # For how long after expiry a failing block gives the stale value.
    def error_window = [@ticket.stale_if_error, @ticket.stale_while_revalidate].max

    # For how long one caller refreshes while the others do not wait. An entry that is kept has no race window of
    # Rails' kind, which would make it look fresh.
    def refresh_window = error_window.zero? ? 0 : [@ticket.stale_while_revalidate, @ticket.race_ttl].max

    def answer(entry, &save)
      if entry
        value = value_of(entry)
        return value unless MISS.equal?(value)
        return refresh(entry, &save) if stale_within?(entry, refresh_window)
      end

      @options[:single_flight] ? SingleFlight::Waiter.new(@backend.locks, self).call { run(&save) } : run(&save)
    end

    # That of a hit, or a stale one while the block is paused. Otherwise MISS.
    def value_of(entry)
      return MISS unless entry
      return use(entry) if entry.hit?(@version, @tags)

      stale_within?(entry, error_window) && marks.paused? ? use_stale(entry) : MISS
    end

    def stale_within?(entry, seconds) = !entry.nil? && entry.stale_within?(seconds) && entry.matches?(@version, @tags)

    # False if somebody has replaced the entry meanwhile.
    def retire(entry) = !entry&.expired? || @source.retire(@key, entry, @ticket.race_ttl, @options)

    def refresh(entry, &save)
      @is_refresh = entry.stale_within?(@ticket.stale_while_revalidate)
      return refresh_later(entry) if @is_refresh && @options[:refresh_later]

      value = SingleFlight::Waiter.new(@backend.locks, self).try { run(&save) }
      MISS.equal?(value) ? use_stale(entry) : value
    end

    def refresh_later(entry)
      job = @options[:refresh_later]
      takes_name = (job.respond_to?(:parameters) ? job : job.method(:call)).parameters.any? { _1[0] in :req | :opt }
      marks.once_for(entry) do
        @table.count_refreshes(1)
        noting_failure { takes_name ? job.call(@name) : job.call }
      end
      use_stale(entry)
    rescue StandardError => e
      stale_for(e) { entry }
    end

    def run
      @table.count_refreshes(1) if @is_refresh
      yield self
    rescue StandardError => e
      # It is read again, since it may have been deleted or replaced while the block ran.
      stale_for(e) { @source.read_latest(@key, @options) }
    end

    def noting_failure
      yield
    rescue StandardError => e
      @table.count_refresh_failures(1) if @is_refresh
      raise @failure = e
    end

    # The value of the block's entry, if that may hide the error. The pause begins before any waiter wakes.
    def stale_for(error)
      raise error unless error.equal?(@failure) && error_window.positive? && !Transactions.need?(error)

      entry = yield
      is_hit = entry&.hit?(@version, @tags)
      raise error unless is_hit || stale_within?(entry, error_window)

      marks.pause
      Log.report(error)
      is_hit ? use(entry) : use_stale(entry)
    end

    def use(entry)
      @table.pass_on(entry.tags) if entry.tags
      entry.value
    end

    def use_stale(entry)
      @table.count_stale_hits(1)
      Native::Ticket.pass_on_stale
      entry.value
    end

    def check_refresh_later
      Config::Kinds.callable(:refresh_later, @options[:refresh_later])
      raise ArgumentError, "refresh_later needs stale_while_revalidate" unless @options.key?(:stale_while_revalidate)
    end
  end
  private_constant :Fetch
end
