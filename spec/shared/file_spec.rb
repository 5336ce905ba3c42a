# frozen_string_literal: true

RSpec.describe "The shared file" do
  def rails(root, env) = stub_const("Rails", Struct.new(:root, :env, :logger).new(Pathname(root), env))

  # Runs a script as root of new user, mount and PID namespaces.
  def in_container(script, before: "true")
    File.write(ruby = "#{folder}/ruby", <<~SH, perm: 0o700)
      #!/bin/sh
      exec unshare -Urmpf --mount-proc sh -ec '#{before}; exec "$0" "$@"' #{RbConfig.ruby} "$@"
    SH
    skip "This system has no user namespaces" unless system("unshare -Urmpf --mount-proc true", err: File::NULL)
    allow(self).to receive(:environment_for).and_return({})
    run_ruby(script, ruby:)
  end

  it "is private to its user, and has all its size from the start" do
    shared_store(shared: Pathname("#{folder}/new/cache"))
    file, parent = %w[new/cache new].map { File.stat("#{folder}/#{_1}") }
    expect([file.mode & 0o777, parent.mode & 0o777, file.size]).to eq([0o600, 0o700, 1.megabyte])
    expect(file.blocks * 512).to be >= 1.megabyte
  end

  it "goes inside a folder that is given" do
    shared_store(shared: folder).write("k", 1)
    expect([Dir.children(folder), shared_store(shared: "#{folder}/").read("k")]).to eq([["fast_cache.shared"], 1])
  end

  it "is shared by default by those who share FileStore's folder and an environment" do
    FileUtils.mkdir_p(%w[common one/tmp two/tmp].map { "#{folder}/#{_1}" })
    %w[one two].each { File.symlink("#{folder}/common", "#{folder}/#{_1}/tmp/cache") }
    stores = [%w[one production], %w[two production], %w[two test], %w[other production]].map do |root, env|
      rails("#{folder}/#{root}", env)
      shared_store(shared: true)
    end
    stores.first.write("k", 1)
    FileUtils.rm_r("#{folder}/one")
    let_members_notice
    expect(stores.map { _1.read("k") }).to eq([1, 1, nil, nil])
  end

  it "refuses a second store that would resize the default file, and says what to do" do
    rails(folder, "production")
    first = shared_store(shared: true, size: nil).tap { _1.write("k", 1) }
    expect { shared_store(shared: true) }.to raise_error(ArgumentError, /size: 1048576 would resize.*a file of its own/)
    others = [nil, 32.megabytes].map { shared_store(shared: true, size: _1) }
    expect([first, *others].map { _1.read("k") }).to all(eq(1))
  end

  it "is not trusted if it is a copy, but is if it has been renamed" do
    shared_store.tap { _1.write("k", 1) }.close
    FileUtils.cp(path, "#{folder}/copy", preserve: true)
    File.rename(path, "#{folder}/renamed")
    log = logged { expect(%w[copy renamed].map { shared_store(shared: "#{folder}/#{_1}").read("k") }).to eq([nil, 1]) }
    expect(log).to include("it was a copy")
  end

  it "is not made by a boot for an image build" do
    stub_const("ENV", ENV.to_h.merge("SECRET_KEY_BASE_DUMMY" => "1"))
    log = logged { expect(shared_store(metrics: "#{path}.metrics").fetch("k") { 1 }).to eq(1) }
    expect([Dir.children(folder), log]).to match([[], include("SECRET_KEY_BASE_DUMMY")])
  end

  it "is removed at the next boot if it has only a remote's copies and no members" do
    remote = [:file_store, FileUtils.mkdir_p("#{folder}/remote").first]
    boot = ->(namespace) { shared_store(remote:, namespace:).tap { _1.write("k", 1) && _1.read("k") } }
    shared_store(shared: own = "#{path}-0123456789ab").tap { _1.write("k", 1) }.close
    boot.call("running")
    3.times { |number| in_child { boot.call("release-#{number}").read("k") } }
    expect([Dir["#{path}-*"].size, shared_store(shared: own).read("k")]).to eq([3, 1])
  end

  it "does not wait for a predecessor's members when it is the first", :linux do
    shared_store(shared: "#{folder}/loads_the_code")
    sleeps = -> { Integer(File.read("/proc/thread-self/status")[/^voluntary_ctxt_switches:\s*(\d+)/, 1]) }
    expect(Array.new(10) { |number| -sleeps.call + shared_store(shared: "#{path}#{number}").then { sleeps.call } })
      .to include(0)
  end

  it "outlives its members" do
    run_ruby("new_store(shared: #{path.dump}, size: 1 << 20).write('k', [:kept])")
    expect(logged { expect(shared_store.read("k")).to eq([:kept]) }).not_to include("WARN")
  end

  it "does not outlive a reboot" do
    shared_store.tap { _1.write("k", 1) }.close
    File.open(path, "r+") { _1.pwrite("an earlier boot", 40) }
    expect(shared_store.read("k")).to be_nil
  end

  it "is one file for processes that start together" do
    shared = path
    in_children(6) { shared_store(shared:).increment("n") }
    expect([shared_store.read("n"), Dir.children(folder)]).to eq([6, ["cache"]])
  end

  { "deleted" => -> { File.delete(path) }, "deleted with its folder" => -> { FileUtils.rm_r(folder) },
    "written over" => -> { File.open(path, "r+") { _1.write("\0" * 1.megabyte) } },
    "emptied" => -> { File.truncate(path, 0) }, "cut short" => -> { File.truncate(path, 100_000) } }.each do |how, harm|
    it "is made again if it is #{how}, for all its members" do
      one, other = Array.new(2) { shared_store }
      one.write("k", 1)
      instance_exec(&harm)
      let_members_notice
      log = logged do
        expect([one.read("k"), one.increment("n"), other.increment("n"), other.read("n")]).to eq([nil, 1, 2, 2])
      end
      expect(log).to include(path)
    end
  end

  it "gives misses, and says why, while what is at its path will not do" do
    store = shared_store.tap { _1.write("k", 1) }
    File.symlink("elsewhere", "#{path}.link")
    File.rename("#{path}.link", path)
    let_members_notice
    log = logged { expect([store.read("k"), store.write("k", 2), store.increment("n")]).to eq([nil, false, nil]) }
    expect(log.scan(/#{path} is a symbolic link/).size).to eq(1)
    File.delete(path)
    expect(logged { expect([store.write("k", 3), store.read("k")]).to eq([true, 3]) }).to include("in use again")
  end

  { "is a symbolic link" => -> { File.symlink("#{folder}/target", path) },
    "can be written by other users" => -> { File.write(path, "notes") && File.chmod(0o660, path) },
    "is not a regular file" => -> { File.mkfifo(path) },
    "is some other file" => -> { File.write(path, "notes") && File.chmod(0o644, path) } }.each do |reason, make|
    it "is refused by name, and left alone, if it #{reason}" do
      instance_exec(&make)
      expect do
        expect { shared_store }.to raise_error(ArgumentError, /#{path} #{reason}/)
      end.not_to(change { [Dir.children(folder), File.lstat(path).ino, File.lstat(path).size] })
    end
  end

  it "keeps a private file that may be something else" do
    File.write(path, "a secret", perm: 0o600)
    expect(logged { shared_store.write("k", 1) }).to include("#{path}.damaged")
    expect(File.read("#{path}.damaged")).to eq("a secret")
  end

  it "gives misses or a fresh cache when it is damaged" do
    random = Random.new(RSpec.configuration.seed)
    [[0, 1], [8, 1], [16, 24], [80, 48], [128, 4000], *Array.new(15) { [random.rand(65_000), 2**random.rand(14)] }]
      .each do |offset, length|
      member = shared_store(size: 64.kilobytes)
      300.times { member.write(_1, [_1, "x" * _1]) }
      File.open(path, "r+") { _1.pwrite(random.bytes([length, 64.kilobytes - offset].min), offset) }
      logged do
        [member, shared_store(size: 64.kilobytes)].each do |store|
          expect((0...300).reject { [nil, [_1, "x" * _1]].include?(store.read(_1)) }).to be_empty
          expect([store.stats, store.usage]).to all(be_a(Hash))
          expect((0...300).count { store.write(_1, [_1, "x" * _1]) && store.read(_1) }).to be > 290
        end
      end
    end
  end

  it "is an error at boot if there is no room, which leaves a working cache alone", :linux do
    Dir.mkdir(small = "#{folder}/small")
    expect(in_container(<<~RUBY, before: "mount -t tmpfs -o size=8m none #{small}").lines(chomp: true))
      def open(megabytes) = new_store(shared: "#{small}/cache", size: megabytes << 20)
      def refusal(megabytes) = open(megabytes) rescue "\#{$!.class} \#{$!.message[/needs \\d+/]}"
      puts refusal(9), Dir.children("#{small}").size
      store = open(6).tap { _1.write("k", 1) }
      puts refusal(7), store.read("k")
      store.close
      store = open(7)
      puts 20_000.times.count { store.write(_1, "x" * 1000) }
    RUBY
      .to eq(["Errno::ENOSPC needs 9437184", "0", "Errno::ENOSPC needs 7340032", "1", "20000"])
  end

  it "is not confused by members that have the same process id, in PID namespaces", :linux do
    store = shared_store
    script = <<~RUBY
      store = new_store(shared: #{path.dump}, size: 1 << 20)
      store.increment("ready")
      sleep 0.001 until store.read("ready") == 2
      print Process.pid, " ", store.stats[:members], " ", Array.new(100_000) { store.increment("n") }.compact.size
      store.increment("done")
      sleep 0.001 until store.read("done") == 2
    RUBY
    in_container("")
    outputs = Array.new(2) { Thread.new { run_ruby(script, ruby: "#{folder}/ruby").split.map(&:to_i) } }.map(&:value)
    expect(outputs.map { _1.first(2) }).to eq([[1, 3]] * 2)
    expect(store.read("n")).to eq(outputs.sum(&:last))
  end
end
