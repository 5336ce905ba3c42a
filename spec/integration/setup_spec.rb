# frozen_string_literal: true

RSpec.describe "Setting up" do
  let(:env) { ENV.keys.grep(/\A(BUNDLER?_|RUBYOPT|RUBYLIB)/).to_h { [_1, nil] } }

  # The real Gemfile has gems that not every Ruby here can have, and a source that may be out of reach.
  it "takes this Ruby and its Bundler, when they have the gems" do
    FileUtils.mkdir("#{folder}/bin")
    FileUtils.cp(%w[setup support.sh].map { "#{Subprocess::ROOT}/bin/#{_1}" }, "#{folder}/bin")
    File.write("#{folder}/Gemfile", %w[rake rbs rspec rubocop].map { "gem #{_1.inspect}\n" }.join)
    script = 'variables=$(bin/setup) && eval "$variables" && command -v rspec && rspec --version'
    output, errors, status = Open3.capture3(env, "bash", "-c", script, chdir: folder)
    expect(status).to be_success, errors
    expect(output).to start_with("#{folder}/tmp/bin/rspec\nRSpec")
  end

  it "says in one line that Windows will not do" do
    script = "def Gem.win_platform? = true; load #{"#{Subprocess::ROOT}/ext/fast_cache/extconf.rb".dump}"
    output, status = Open3.capture2e(RbConfig.ruby, "-W0", "-e", script, chdir: folder)
    expect([status.success?, output.lines]).to match([false, [/cannot be built on Windows/]])
  end
end
