# frozen_string_literal: true

module FastCache
  class Guard
    # Reasons for calls to leave the fast path. Each can say what it is, where it is, and what to do
    # about it. An observer also has the +events+ that it hears and the methods that it has +wrapped+.
    module Causes
      QUIETEN = "give the store instrument: :misses to keep hits fast, or instrument: false for every call"

      def self.place(location) = "at #{location || "a place that Ruby does not record"}"

      def self.method_at(method)
        owner = method.owner
        name = owner.singleton_class? ? "The singleton method " : "#{owner.name || owner.inspect}#"
        "#{name}#{method.name} #{place(Origin.of_method(method))}"
      end

      Subscriber = Struct.new(:subscriber, :events) do
        def wrapped = []

        def to_s
          "The subscriber #{Causes.place(Origin.of_object(subscriber, :call, :start, :finish))} listens to " \
            "#{events.uniq.map { "cache_#{_1}" }.join(", ")}, so the calls that emit those run Rails' code: " \
            "narrow its pattern, or #{QUIETEN}."
        end
      end

      Wrapper = Struct.new(:patch) do
        def events = []

        def wrapped = [patch.name]

        def to_s = "#{Causes.method_at(patch)} wraps Rails' own, so those calls run Rails' code: #{QUIETEN}."
      end

      # Anything that may hear of every call.
      Witness = Struct.new(:subject, :remedy) do
        def events = Subscribers::EVENT_NAMES.keys

        def wrapped = []

        def to_s = "#{subject} sees every call, so all of them run Rails' code: #{remedy}, or #{QUIETEN}."
      end

      Override = Struct.new(:patch) do
        def to_s
          "#{Causes.method_at(patch)} may change keys, options or entries, so every call runs Rails' code, " \
            "whatever instrument: says: remove it, or do its work with an option such as namespace."
        end
      end

      Unusual = Struct.new(:called_at) do
        def to_s
          "A call #{Causes.place(called_at)} has a key, options or a counter that only Rails can read, so it and " \
            "any like it run Rails' code: use keys in UTF-8, valid options, and counters that are 64-bit Integers."
        end
      end

      Clock = Struct.new(:patch) do
        def to_s = "#{Causes.method_at(patch)} may change Time.now, so every call asks Ruby for the time: remove it."
      end

      Coder = Struct.new(:coder, :made_at) do
        def to_s
          location = Origin.of_object(coder, :dump) unless coder.is_a?(Symbol)
          "The coder or serializer #{location ? "at #{location}" : "of the store made #{Causes.place(made_at)}"} " \
            "must see every value, so every call runs Rails' code: leave out coder: and serializer:."
        end
      end

      Options = Struct.new(:made_at) do
        def to_s
          "The store made #{Causes.place(made_at)} has options that only Rails can read, such as expires_at, so " \
            "every call runs Rails' code: keep them in the store's own Hash, with any expires_in in seconds."
        end
      end
    end
  end
end
