# frozen_string_literal: true

require_relative "page"

module FastCache
  module Views
    # Every method that +views: true+ puts in front of another's.
    module Patches
      # For ActionView::Helpers::CacheHelper. +cache_if+ and +cache_unless+ come through here.
      module Fragments
        def cache(name = {}, options = {}, &block)
          content = Page.of(self).fragment(name, options, @current_template)
          return super if Native::DECLINED.equal?(content)

          @view_renderer&.cache_hits&.store(@current_template&.virtual_path, content ? :hit : :miss)
          content ||= ActionView::Helpers::CacheHelper::CachingRegistry.track_caching do
            write_fragment_for(cache_fragment_name(name, **options.slice(:skip_digest)), options, &block)
          end
          safe_concat(content)
          nil
        end
      end

      # For ActionView::CollectionCaching, whose own code then runs on keys that are made once.
      module Collections
        def collection_cache = @fast_cache_collection || super

        private

        def expanded_cache_key(name, view, *, digest_path)
          page = Page.of(view)
          @fast_cache_collection = page.collection(self, collection_cache) || false if @fast_cache_collection.nil?
          @fast_cache_collection ? page.collection_key(@fast_cache_collection, name, digest_path) : super
        end
      end

      # For JbuilderTemplate, which is a BasicObject.
      module Json
        private

        def _cache_key(name, options)
          page = Page.of(@context)
          (page.json?(self) && page.json_key(name, options)) || super
        end

        def _read_fragment_cache(key, options = nil)
          page = Page.of(@context)
          value = page.json?(self) ? page.json_read(key, options) : Native::DECLINED
          Native::DECLINED.equal?(value) ? super : value
        end
      end

      class << self
        def install
          put(Fragments, ActionView::Helpers::CacheHelper)
          put(Collections, ActionView::CollectionRenderer)
          put(Json, ::JbuilderTemplate) if defined?(::JbuilderTemplate)
        end

        # Has Rails' own methods judged, so that +explain+ need not wait for a request.
        def check
          return unless defined?(ActionView::Base) && defined?(ActionController::Base)

          { ActionView::Base => [:cache, *Page::VIEW_READ, *Keys::TEMPLATE],
            ActionView::CollectionRenderer => Page::RENDERER,
            ActionController::Base => Page::CONTROLLER_READ + Keys::CONTROLLER,
            (::JbuilderTemplate if defined?(::JbuilderTemplate)) => Page::JSON,
            (ActiveRecord::Base if defined?(ActiveRecord::Base)) => Records::METHODS }
            .each { |mod, names| names.each { Guard::Checked.method?(mod.instance_method(_1), _1) } if mod }
        end

        private

        def put(patch, target) = target.prepend(patch.extend(Guard::Checked::Front))
      end
    end
  end
end
