# frozen_string_literal: true

RSpec.describe "A shared cache beside real processes of the previous release", :previous_release do
  # A store in a process of its own, which answers each line of Ruby with a line of JSON.
  def boot(root, size)
    script = <<~RUBY
      require "json"
      require "active_support/cache/fast_cache_store"
      store = ActiveSupport::Cache::FastCacheStore.new(shared: #{path.dump}, size: #{size})
      $stdout.sync = true
      $stdin.each_line { puts JSON.generate([store.instance_eval(_1)]) }
    RUBY
    IO.popen([RbConfig.ruby, "-I#{root}/lib", "-e", script], "r+", err: ["#{folder}/log", "a"])
      .tap { to_close << _1 }.tap { ask(_1, "nil") }
  end

  def old_worker = boot(ENV.fetch("PREVIOUS_RELEASE"), 8 << 20)

  def new_worker(size = 8 << 20) = boot(Subprocess::ROOT, size)

  def ask(worker, code) = worker.puts(code).then { JSON.parse(worker.gets).first }

  def expect_one_cache(*workers)
    workers.permutation(2) do |one, other|
      expect([ask(one, "write('k', 1)"), ask(other, "read('k')"), ask(other, "delete('k')"), ask(one, "read('k')")])
        .to eq([true, 1, true, nil])
    end
  end

  it "is one cache throughout a phased restart and a rollback, and keeps every entry" do
    workers = [old_worker]
    ask(workers[0], "20_000.times { write(_1, 'x' * (_1 % 700)) }")
    held = "(0...20_000).select { read(_1) == 'x' * (_1 % 700) }"
    before = ask(workers[0], held)
    workers.push(new_worker, old_worker)
    expect(workers.map { ask(_1, held) }).to all(eq(before))
    expect_one_cache(*workers)
  end

  it "reads the other release's large values, and loses no increment, while both write and one resizes" do
    workers = [old_worker, new_worker]
    workers.each do |worker|
      worker.puts("(1..4000).count { |n| write(n % 40, (n % 40).chr * 200_000); increment('n') }")
    end
    resizer = new_worker(16 << 20)
    counted = workers.sum { JSON.parse(_1.gets).first }
    check = "[read('n'), read_multi(*0...40).map { |n, value| value == n.chr * 200_000 }.uniq]"
    expect([*workers, resizer].map { ask(_1, check) }).to all(eq([counted, [true]]))
  end

  it "stays one cache if its file is deleted during a deploy" do
    workers = [old_worker, new_worker]
    File.delete(path)
    let_members_notice
    expect_one_cache(*workers.reverse)
  end
end
