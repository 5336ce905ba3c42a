# frozen_string_literal: true

require_relative "build"

module FastCache
  # The fragments that a fiber is rendering. The store never sees their blocks, but the read that misses starts a
  # Build, and the write of the same name takes that.
  module Fragments
    KEY = Native::FastPath::FRAGMENTS
    # This bounds what reads with no write leave behind, outside any request.
    MAX_OPEN = 1000

    # One fragment, or the members of a collection that missed.
    class Rendering
      def initialize(table, names, is_collection)
        @table = table
        @names = names
        @whole = Build.new.start(table)
        @builds = Array.new(names.size, @whole)
        @members = ([] if is_collection)
      end

      # Whether it is a collection that has yet to render.
      def waiting? = @members&.empty?

      def next_member
        @members.last&.finish
        @members << Build.new.start(@table)
      end

      # Gives each member its own tags, in place of them all.
      def finish
        @members.last.finish
        @builds = @members[0...-1] if @members.size == @names.size + 1
      end

      # The block says whether a name is the one that is being written.
      def take(table, &)
        index = @names.index(&) if @table.equal?(table)
        return unless index

        close
        @names.delete_at(index)
        @builds.delete_at(index)
      end

      def written? = @names.empty?
      def close = [@whole, @members&.last].each { _1&.finish }
    end

    # For ActionView::CollectionRenderer. It says where one member ends and the next begins, and changes nothing.
    module Members
      private

      def collection_with_template(...)
        @fast_cache_rendering = Fragments.waiting_collection if @options[:cached]
        @fast_cache_rendering&.next_member
        super.tap { @fast_cache_rendering&.finish }
      ensure
        @fast_cache_rendering = nil
      end

      def build_rendered_template(...) = super.tap { @fast_cache_rendering&.next_member }
    end

    class << self
      # Whether it is a name that Action Controller or jbuilder makes.
      def name?(name)
        case name
        when Array then :views.equal?(name.first)
        when String then name.encoding.ascii_compatible? && name.start_with?("jbuilder/")
        end
      end

      def open(table, names, is_collection: false)
        open = Thread.current[KEY] ||= []
        open.shift.close if open.size >= MAX_OPEN
        open << Rendering.new(table, names, is_collection)
      end

      def waiting_collection
        rendering = Thread.current[KEY]&.last
        rendering if rendering&.waiting?
      end

      # The Build of the innermost fragment whose name the block accepts. Any inside that were given up.
      def take(table, &is_written)
        open = Thread.current[KEY]
        (open.size - 1).downto(0) do |index|
          build = open[index].take(table, &is_written) or next
          complete(open[index].written? ? index : index + 1)
          return build
        end
        nil
      end

      # Rails' executor calls these two round each request or job, which an error may have cut short.
      def run = Thread.current[KEY]&.size || 0

      def complete(depth)
        open = Thread.current[KEY] or return
        open.pop.close while open.size > depth
        Thread.current[KEY] = nil if open.empty?
      end
    end

    ActiveSupport::Executor.register_hook(self)
    ActiveSupport.on_load(:action_view, run_once: true) { ActionView::CollectionRenderer.prepend(Members) }
  end
  private_constant :Fragments
end
