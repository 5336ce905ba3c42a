# frozen_string_literal: true

require "objspace"
require_relative "views/access"
require_relative "views/patches"

module FastCache
  # The short way for fragment caching, which a store with +views: true+ turns on. Each patch first asks its
  # view's Page, and runs Rails' own method unless that knows that the outcome would be the same.
  module Views
    # Stores are told by identity, since a copy has a fast path of its own.
    ACCESS = :@fast_cache_views

    class << self
      def serve(store, access)
        store.instance_variable_set(ACCESS, access)
        return if @is_installed

        @is_installed = true
        ActiveSupport.on_load(:action_view, run_once: true) { Patches.install }
      end

      def access_to(store) = store.instance_variable_get(ACCESS)

      # Why fragments are read in Rails' own way.
      def causes(are_hits_quiet)
        Patches.check
        differing = Guard::Checked.others.map do |method|
          "#{method} is not a method that views: true was checked against, so Rails' own way is taken there: " \
            "remove the override, or upgrade fast_cache if the method is Rails' own."
        end
        [*differing, *(FragmentSubscribers.causes unless are_hits_quiet)]
      end
    end
  end
  private_constant :Views
end
