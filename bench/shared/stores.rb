# frozen_string_literal: true

require "tmpdir"
require_relative "../../spec/support/servers"
require_relative "../support/store_race"

module Bench
  module Shared
    module_function

    # FileStore is on tmpfs, where it is fastest. The shared file is on disk, as it is by default.
    def with_folder
      Dir.mktmpdir do |folder|
        Dir.mktmpdir(nil, File.writable?("/dev/shm") ? "/dev/shm" : nil) do |in_memory|
          @folder = folder
          @in_memory = in_memory
          yield
        end
      end
    end

    def lookup(name, *, **) = ActiveSupport::Cache.lookup_store(name, *, expires_in: 1.hour, **)

    def with_shared(**)
      path = "#{@folder}/#{SecureRandom.hex(4)}"
      yield store = lookup(:fast_cache_store, shared: path, **)
    ensure
      store&.close
      FileUtils.rm_f(path)
    end

    def with_peers
      redis, memcached = %w[redis memcached].map { "#{@folder}/#{_1}.sock" }
      RedisServer.run("--unixsocket", redis) do
        MemcachedServer.on_socket(memcached) do
          yield [lookup(:memory_store), lookup(:file_store, @in_memory),
                 lookup(:redis_cache_store, url: "unix://#{redis}"), lookup(:mem_cache_store, memcached)]
        end
      end
    end
  end
end
