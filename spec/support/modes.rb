# frozen_string_literal: true

# Runs examples on a store of each mode, which +open_store+ makes.
module Modes
  SETTINGS = {
    "a private table" => -> { {} },
    "frozen values" => -> { { freeze: true } },
    "a coder" => -> { { serializer: Marshal } },
    "overridden hooks" => -> { {} },
    "a shared file" => -> { { shared: path, size: 1.megabyte } },
    "Redis" => -> { { url: server.url } },
    "Redis and a shared file" => -> { { url: server.url, shared: path, size: 1.megabyte, freeze: true } },
    "a FileStore" => -> { { remote: [:file_store, "#{folder}/files"] } }
  }.freeze

  # Renames keys and remakes entries, as a subclass for tenants or encryption would.
  module Hooks
    private

    def read_entry(key, **) = remade(super("own:#{key}", **), &:first)
    def write_entry(key, entry, **) = super("own:#{key}", remade(entry) { [_1] }, **)
    def delete_entry(key, **) = super("own:#{key}", **)

    def remade(entry)
      entry && ActiveSupport::Cache::Entry.new(yield(entry.value), expires_at: entry.expires_at, version: entry.version)
    end
  end

  def in_every_mode(&examples)
    SETTINGS.each do |name, settings|
      context "with #{name}" do
        include_context "with Redis"

        let(:cache) { open_store }

        define_method(:open_store) do |**options|
          store = closing(new_store(**instance_exec(&settings), namespace: "app", **options))
          store.extend(Hooks) if name.include?("hooks")
          name.include?("Redis") ? listening(store) : store
        end

        on_both_paths(&examples)
      end
    end
  end
end

RSpec.configure { _1.extend Modes }
