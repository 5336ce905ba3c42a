# frozen_string_literal: true

require_relative "fragment_subscribers"
require_relative "collection"
require_relative "keys"

module FastCache
  module Views
    # What one view has found out about its caching. A view lasts for one request, so a changed template, a
    # code reload and a new override are all seen by the next.
    class Page
      # The methods that each short way does without.
      HELPER = %i[cache].freeze
      APPEND = %i[safe_concat].freeze
      VIEW_READ = %i[fragment_for read_fragment_for].freeze
      CONTROLLER_READ = %i[read_fragment cache_configured? instrument_fragment_cache].freeze
      RENDERER = %i[cache_collection_render collection_by_cache_keys expanded_cache_key fetch_or_cache_partial].freeze
      JSON = %i[_cache_key _fragment_name_with_digest _read_fragment_cache].freeze

      def self.of(view)
        page = view.instance_variable_get(:@_fast_cache_page)
        page&.of?(view) ? page : view.instance_variable_set(:@_fast_cache_page, new(view))
      end

      def initialize(view)
        @view = view
        @controller = view.controller
        @is_ordinary = defined?(AbstractController::Caching) && @controller.is_a?(AbstractController::Caching) &&
                       view.is_a?(ActionView::Helpers::CacheHelper)
        @reads = @json = @keys = @subscribers = @appends = nil
      end

      def of?(view) = @view.equal?(view) && @controller.equal?(view.controller)

      # What to put in the page, nil for a miss, or DECLINED.
      def fragment(name, options, template)
        access = Views.access_to(@controller.cache_store) if @is_ordinary && @controller.perform_caching
        return Native::DECLINED unless access&.unobserved?(false) && options.instance_of?(Hash) && reads?

        content = read(access, name, options, template)
        Native::DECLINED.equal?(content) ? content : as_html(content)
      end

      # nil if the renderer must use the store itself.
      def collection(renderer, store)
        is_unobserved = @is_ordinary && Views.access_to(store)&.unobserved?(true)
        Collection.new(store) if is_unobserved && Guard::Checked.all?(renderer, RENDERER)
      end

      def collection_key(collection, name, digest_path) = keys.member(collection, name, digest_path)

      def json?(builder)
        return false unless @is_ordinary && Views.access_to(::Rails.cache)

        @json.nil? ? @json = Guard::Checked.all?(builder, JSON) && Keys.expands_as_checked? : @json
      end

      def json_key(name, options) = keys.json(name, options)

      # The value, nil for a miss, or DECLINED.
      def json_read(key, options)
        access = Views.access_to(::Rails.cache)
        return ::Rails.cache.read(key, options) if unheard?

        access.quiet_hits? ? read_quietly(access, key, options) { key } : Native::DECLINED
      end

      def inspect = "#<fast_cache page>"

      private

      def keys = @keys ||= Keys.new(@view, @controller)

      def unheard? = (@subscribers ||= FragmentSubscribers.of(@controller)).empty?

      def read(access, name, options, template)
        return access.read(keys.fragment(name, options, template), options) if unheard?
        return Native::DECLINED unless access.quiet_hits?

        read_quietly(access, keys.fragment(name, options, template), options) { keys.rails_key(name, options) }
      end

      # Only what is not a hit in memory has an event. The block gives the key that Rails would show in it.
      def read_quietly(access, key, options)
        access.read(key, options) { |rest| @controller.instrument_fragment_cache(:read_fragment, yield, &rest) }
      end

      def reads?
        @reads.nil? ? @reads = reads_as_checked? : @reads
      end

      def reads_as_checked?
        Guard::Checked.all_in?(ActionView::Helpers::CacheHelper, HELPER) && Guard::Checked.all?(@view, VIEW_READ) &&
          Guard::Checked.all?(@controller, CONTROLLER_READ)
      end

      # Rails marks a fragment as safe only to append it at once, which an OutputBuffer does with any String.
      def as_html(content)
        return content if content.instance_of?(String) && appends_as_is?

        content.respond_to?(:html_safe) ? content.html_safe : content
      end

      def appends_as_is?
        @appends = Guard::Checked.all?(@view, APPEND) if @appends.nil?
        @appends && @view.output_buffer.instance_of?(ActionView::OutputBuffer)
      end
    end
  end
end
