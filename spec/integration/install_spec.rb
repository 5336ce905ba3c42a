# frozen_string_literal: true

require_relative "../../examples/shop_server"

# `rake spec:install` runs these. Each source build takes a minute or so.
RSpec.describe "Installing the gem", :install do
  let(:folder) { Dir.mktmpdir("install") }
  let(:env) do
    inherited = ENV.keys.grep(/\A(BUNDLER?_|RB_SYS_|RUBYOPT|RUBYLIB)/).to_h { [_1, nil] }
    { **inherited, "GEM_HOME" => "#{folder}/gems", "GEM_PATH" => Gem.path.join(File::PATH_SEPARATOR) }
  end

  after { FileUtils.remove_entry(folder) }

  def run(*command, chdir: folder, **changes)
    output, status = Open3.capture2e(env.merge(changes), *command, chdir:)
    raise "#{command.join(" ")} failed:\n#{output}" unless status.success?

    output
  end

  def expect_a_working_app(**changes)
    FileUtils.cp_r("#{Subprocess::ROOT}/examples/shop", folder)
    ShopServer.run(env: env.merge(changes), app: "#{folder}/shop", lib: nil) do |app|
      expect(app.get("/notes/1")).to eq(app.get("/notes/1"))
      expect(app.stats).to include(store: "ActiveSupport::Cache::FastCacheStore", hits: 1)
      expect(File.read("/proc/#{app.pid}/maps")[%r{/\S*fast_cache\.so}]).to start_with(folder) if File.exist?("/proc")
    end
  end

  it "works from a built gem" do
    run("gem", "build", "--output", "#{folder}/source.gem", chdir: Subprocess::ROOT)
    run("gem", "install", "--local", "--no-document", "source.gem")
    expect_a_working_app
  end

  it "works from a Gemfile that names a git URL" do
    gems = %w[railties activerecord sqlite3 puma rack-attack].map { "gem #{_1.inspect}" }
    File.write("#{folder}/Gemfile", [*gems, %(gem "fast_cache", git: "file://#{Subprocess::ROOT}")].join("\n"))
    run("bundle", "install", "--local")
    expect_a_working_app("BUNDLE_GEMFILE" => "#{folder}/Gemfile", "RUBYOPT" => "-rbundler/setup")
  end

  it "works from the platform gem, with no Rust on the PATH" do
    folders = ENV.fetch("PATH").split(File::PATH_SEPARATOR).reject { File.exist?("#{_1}/cargo") }
    without_rust = { "PATH" => folders.join(File::PATH_SEPARATOR), "CARGO" => nil }
    gem = "#{Subprocess::ROOT}/pkg/fast_cache-#{FastCache::VERSION}-#{Gem::Platform.local}.gem"
    run("gem", "install", "--local", "--no-document", gem, **without_rust)
    libraries = Dir["#{folder}/gems/gems/*/lib/fast_cache/*/fast_cache.*"]
    expect(libraries.map { _1.split("/")[-2] }).to eq(%w[3.2 3.3 3.4 4.0])
    expect(run("readelf", "--dynamic", *libraries)).to include("NEEDED").and(satisfy { !_1.match?(/R(UN)?PATH/) })
    expect_a_working_app(**without_rust)
  end
end
