# frozen_string_literal: true

require_relative "../records"

module FastCache
  module Views
    # Fragments' keys for one view. They expand to the same text and version as Rails' own. While every key of a
    # template starts alike, that start is made once. Otherwise Rails makes each key, and only its records are spared.
    class Keys
      TEMPLATE = %i[cache_fragment_name fragment_name_with_digest digest_path_from_template].freeze
      CONTROLLER = %i[combined_fragment_cache_key view_cache_dependencies].freeze
      # Where +helper_method+ is called for those two, which is where Ruby says that their helpers are.
      HELPER_FILE = %r{/abstract_controller/caching(/fragments)?\.rb\z}
      EXPANDING = %i[expand_cache_key retrieve_cache_key].freeze
      NAME_OPTIONS = %i[skip_digest virtual_path].freeze

      def self.expands_as_checked? = Guard::Checked.all?(ActiveSupport::Cache, EXPANDING)

      def initialize(view, controller)
        @view = view
        @controller = controller
        @is_fixed = controller.class.fragment_cache_keys.empty? && controller.class._view_cache_dependencies.empty? &&
                    Guard::Checked.all?(view, TEMPLATE) && Guard::Checked.all?(controller, CONTROLLER) && own_helpers?
        @starts = {}.compare_by_identity
        @digests = @json_starts = nil
      end

      # For +cache+.
      def fragment(name, options, template)
        return whole(name, start_for(template)) if fixed?(name, options) && template&.virtual_path

        Records.spared(rails_key(name, options))
      end

      def rails_key(name, options)
        @controller.combined_fragment_cache_key(@view.cache_fragment_name(name, **options.slice(:skip_digest)))
      end

      # The number of one member of a collection.
      def member(collection, name, digest_path)
        if fixed?(name)
          return collection.number_for(name, whole(name, start_at(digest_path))) { plain(name, digest_path:) }
        end

        key = plain(name, digest_path:)
        collection.number_for(key, Records.spared(key)) { key }
      end

      # For jbuilder, whose key is one String with the version in it.
      def json(name, options)
        template = @view.instance_variable_get(:@current_template)
        if fixed?(name, options) && template&.virtual_path && (record = Records.stand_in(name))
          return "#{json_start(template)}/#{record.cache_key_with_version}"
        end

        ActiveSupport::Cache.expand_cache_key(Records.spared(plain(name, **options.slice(*NAME_OPTIONS))), :jbuilder)
      end

      private

      def own_helpers?
        kind = ObjectSpace.internal_class_of(@view)
        Guard::Checked.once(kind, :helpers) do
          CONTROLLER.all? do |name|
            path, = kind.instance_method(name).source_location if kind.method_defined?(name)
            path&.match?(HELPER_FILE)
          end
        end
      end

      def plain(name, **) = @view.combined_fragment_cache_key(@view.cache_fragment_name(name, **))

      # Rails drops a name of nil, and makes a URL of a Hash.
      def fixed?(name, options = nil)
        is_renamed = options && (options[:skip_digest] || options.key?(:virtual_path))
        @is_fixed && !name.nil? && !name.is_a?(Hash) && !is_renamed
      end

      def whole(name, start)
        record = Records.stand_in(name)
        record ? record.within(start) : [start, Records.spared(name)]
      end

      # A view has other digests once its formats or variants change.
      def start_for(template)
        digests = @view.lookup_context.digest_cache
        unless digests.equal?(@digests)
          @digests = digests
          @starts.clear
        end
        @starts[template] ||= start_at(@view.digest_path_from_template(template))
      end

      def start_at(digest_path) = @starts[digest_path] ||= parts_at(digest_path).join("/")
      def parts_at(digest_path) = @controller.combined_fragment_cache_key([digest_path])

      def json_start(template)
        (@json_starts ||= {}.compare_by_identity)[start_for(template)] ||=
          ActiveSupport::Cache.expand_cache_key(parts_at(@view.digest_path_from_template(template)), :jbuilder)
      end
    end
  end
end
