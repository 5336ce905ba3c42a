# frozen_string_literal: true

module FastCache
  module Remote
    # Stands in for Native::FastPath. It answers hits from memory, and declines everything else.
    class FastPath
      def initialize(native, tier)
        @native = native
        @copies = tier.copies
        @backend = tier.backend
      end

      def read(name, options) = @native.read_copy(@copies, name, options, @backend.pins)
      alias fetch read

      def read_multi(names, options, _fetching) = @native.read_copies(@copies, names, options, @backend.pins)

      def normalize_key(key, namespace) = @native.normalize_key(key, namespace)

      def customized? = @native.customized?

      def exist?(*) = Native::DECLINED
      alias write exist?
      alias write_multi exist?
      alias delete exist?
      alias delete_multi exist?
      alias increment exist?
    end
  end
end
