# frozen_string_literal: true

require_relative "../fragments"
require_relative "../scope"

module FastCache
  module Store
    # The rest of a read that Rust has not answered. Each block is Rails' own method.
    module Reading
      private

      def finish_read(answer, name, options, &)
        return read_with(answer, options) if Native::Ticket === answer

        answer = read_quietly(name, options) if Native::TRY_QUIETLY.equal?(answer)
        Native::DECLINED.equal?(answer) ? reading(:read, name, &) : answer
      end

      # The ticket is for a key that memory could not answer.
      def read_with(ticket, options)
        options = merged_options(options)
        entry = @backend.read(ticket.key, options) { ticket.version }
        is_hit = entry&.hit?(ticket.version, ticket.tags)
        @table.count_read(is_hit, ticket.key)
        @backend.retire(ticket.key, entry, 0, options) if !is_hit && entry&.expired?
        return unless is_hit

        @table.pass_on(entry.tags) if entry.tags
        entry.value
      end

      def finish_read_multi(answer, arguments, &)
        return read_multi_with(answer, arguments, arguments) if answer.is_a?(Array)

        answer = read_multi_quietly(arguments) if Native::TRY_QUIETLY.equal?(answer)
        Native::DECLINED.equal?(answer) ? Scope.open(nil, &) : answer
      end

      # +answers+ has a value, MISS or a ticket for each name, and then their namespace. The hits go under +labels+.
      def read_multi_with(answers, arguments, labels)
        options = merged_options(arguments[answers.size - 1]).merge(namespace: answers.pop)
        found = read_tickets(answers, options)
        hits = {}
        answers.each_with_index do |answer, index|
          answer = found.fetch(index, Native::MISS) if Native::Ticket === answer
          hits[labels[index]] = answer unless Native::MISS.equal?(answer)
        end
        hits
      end

      # The values that the remote has, by their places among +answers+.
      def read_tickets(answers, options)
        wanted = []
        answers.each_with_index { wanted << Lookup.new(_2, _1.key, _1.version, _1.tags) if Native::Ticket === _1 }
        found = @backend.read_multi(answers, options, proc { wanted }, uncopied: true)
        wanted.each { @table.count_read(found.key?(_1.name), _1.key) }
        found
      end

      # Runs the block, which reads through the hooks. The tags of its hits pass to whatever is being built.
      def reading(purpose, name = nil)
        scope = Scope::Reading.new(@backend, purpose)
        scope.name = name
        result = Scope.open(scope) { yield scope }
        scope.tags&.each_value { @table.pass_on(_1) }
        result
      end

      # The fragment's own tags get the versions that they have before it renders.
      def open_fragment(name, options)
        Fragments.open(@table, [name])
        tags = tag_keys(options = merged_options(options)) if options && options[:tags]
        @table.pass_on(@backend.tag_versions(tags, options)) if tags
      end

      def open_collection(names) = Fragments.open(@table, names, is_collection: true)
    end
  end
end
