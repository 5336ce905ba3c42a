# frozen_string_literal: true

RSpec.describe "A shared cache beside real processes of the release that has only format 1", :previous_release do
  # A store in a process of its own, which answers each line of Ruby with a line of JSON.
  def boot(root)
    script = <<~RUBY
      require "json"
      require "active_support/cache/fast_cache_store"
      store = ActiveSupport::Cache::FastCacheStore.new(shared: #{path.dump}, size: 4 << 20)
      $stdout.sync = true
      $stdin.each_line { puts JSON.generate([store.instance_eval(_1)]) }
    RUBY
    IO.popen([RbConfig.ruby, "-I#{root}/lib", "-e", script], "r+", err: ["#{folder}/log", "a"])
      .tap { to_close << _1 }.tap { ask(_1, "nil") }
  end

  def old_worker = boot(ENV.fetch("PREVIOUS_RELEASE"))

  def new_worker = boot(Subprocess::ROOT)

  def ask(worker, code) = worker.puts(code).then { JSON.parse(worker.gets).first }

  def file_format = File.binread(path, 8, 8).unpack1("Q")

  def expect_one_cache(*workers)
    workers.permutation(2) do |one, other|
      expect([ask(one, "write('k', 1)"), ask(other, "read('k')"), ask(other, "delete('k')"), ask(one, "read('k')")])
        .to eq([true, 1, true, nil])
    end
  end

  it "is one cache throughout a rolling deploy, and is upgraded whole once the old processes have gone" do
    old = Array.new(2) { old_worker }
    ask(old[0], "20_000.times { write(_1, 'x' * (_1 % 700)) }")
    old.shift.close
    new = [new_worker]
    expect_one_cache(*old, *new)
    expect([file_format, ask(old[0], "increment('n')"), ask(new[0], "increment('n')")]).to eq([1, 1, 2])
    held = "(0...20_000).select { read(_1) == 'x' * (_1 % 700) }"
    before = ask(old[0], held)
    old.shift.close
    new << new_worker
    expect([file_format, ask(new[0], held), ask(new[0], "increment('n')")]).to eq([2, before, 3])
    expect_one_cache(*new)
  end

  it "starts again in a rollback, once, and is then one cache" do
    new = new_worker.tap { ask(_1, "write('lost', 1)") }
    workers = [new, old_worker]
    expect { workers.push(new_worker, old_worker) }.not_to(change { File.stat(path).ino })
    expect([file_format, *workers.map { ask(_1, "read('lost')") }]).to eq([1, nil, nil, nil, nil])
    expect_one_cache(*workers)
  end

  it "stays one cache if its file is deleted during a deploy" do
    workers = [old_worker, new_worker]
    File.delete(path)
    let_members_notice
    expect_one_cache(*workers.reverse)
  end
end
