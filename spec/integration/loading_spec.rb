# frozen_string_literal: true

require "tmpdir"

RSpec.describe "Loading" do
  def load_error(prelude)
    run_ruby("begin; require 'active_support/cache/fast_cache_store'; rescue LoadError => e; puts e.message; end",
             prelude:)
  end

  it "needs no Active Support for the gem itself" do
    expect(run_ruby("p defined?(ActiveSupport)", prelude: "require 'fast_cache'")).to eq("nil")
  end

  it "says when Active Support is missing" do
    hide = "def require(name) = name == 'active_support/version' ? raise(LoadError) : super"
    expect(load_error(hide)).to include("needs Active Support 7.1 or newer", 'gem "activesupport"')
  end

  it "says when Active Support is too old" do
    expect(load_error("require 'active_support/version'; def ActiveSupport.version = Gem::Version.new('7.0.8')"))
      .to include("needs Active Support 7.1 or newer, but 7.0.8 is loaded")
  end

  it "gives Rails the cause and the remedy when the native library will not load" do
    Dir.mktmpdir do |folder|
      FileUtils.cp_r("#{Subprocess::ROOT}/lib", folder)
      Dir["#{folder}/lib/**/*.#{RbConfig::CONFIG["DLEXT"]}"].each { File.write(_1, "not a library") }
      message = run_ruby(<<~RUBY, prelude: "$LOAD_PATH.unshift('#{folder}/lib'); require 'active_support'")
        begin; ActiveSupport::Cache.lookup_store(:fast_cache_store); rescue => e; puts e.message; end
      RUBY
      expect(message).to include("could not load its native library", folder, "pristine fast_cache")
    end
  end

  it "prints no warning" do
    expect(run_ruby(<<~RUBY, prelude: "$VERBOSE = true")).to eq("")
      def Warning.warn(text, **) = (print text if text.include?("#{Subprocess::ROOT}/lib"))
      #{Subprocess::STORE}
      new_store.fetch("key") { 1 }
    RUBY
  end
end
