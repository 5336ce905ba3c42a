# frozen_string_literal: true

module FastCache
  # Notices when a module gains or loses one of some methods, or gains another module, which may have them.
  class Watch < Module
    def initialize(names, &changed)
      super(&nil)
      %i[method_added method_removed method_undefined].each do |hook|
        private define_method(hook) { |name| super(name).tap { changed.call if names.include?(name) } }
      end
      %i[include prepend].each do |hook|
        define_method(hook) { |*modules| Cleanup.ensuring(changed) { super(*modules) } }
      end
    end

    def cover(modules) = modules.each { _1.extend(self) unless _1.is_a?(self) || _1.frozen? }
  end
  private_constant :Watch
end
