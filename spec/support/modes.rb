# frozen_string_literal: true

# Runs examples on a store of each mode, which +open_store+ makes.
module Modes
  SETTINGS = {
    "a private table" => -> { {} },
    "frozen values" => -> { { freeze: true } },
    "a coder" => -> { { serializer: Marshal } },
    "a shared file" => -> { { shared: path, size: 1.megabyte } },
    "Redis" => -> { { url: server.url } },
    "Redis and a shared file" => -> { { url: server.url, shared: path, size: 1.megabyte, freeze: true } },
    "a FileStore" => -> { { remote: [:file_store, "#{folder}/files"] } }
  }.freeze

  def in_every_mode(&examples)
    SETTINGS.each do |name, settings|
      context "with #{name}" do
        include_context "with Redis"

        let(:cache) { open_store }

        define_method(:open_store) do |**options|
          store = closing(new_store(**instance_exec(&settings), namespace: "app", **options))
          name.include?("Redis") ? listening(store) : store
        end

        on_both_paths(&examples)
      end
    end
  end
end

RSpec.configure { _1.extend Modes }
