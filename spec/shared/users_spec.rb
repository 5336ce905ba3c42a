# frozen_string_literal: true

RSpec.describe "A shared cache and the users of a host" do
  app = 65_534

  # The block's result and what it logged, in a child that has given up root.
  define_method(:as_app) do |&work|
    in_child do
      [Process::GID, Process::UID].each { _1.change_privilege(app) }
      with_log(&work)
    end
  end

  def with_log
    result = nil
    log = logged { result = yield }
    [result, log]
  end

  def works?(store) = store.write("probe", 1) && store.read("probe") == 1

  it "starts again, without the old values, when others have been able to write its file" do
    member = shared_store.tap { _1.write("k", 1) }
    File.chmod(0o660, path)
    store, log = with_log { shared_store }
    expect(log).to include("can be written by other users (mode 660)")
    expect([store.read("k"), works?(store)]).to eq([nil, true])
    logged { expect(member.read_multi("k", "probe")).to eq("probe" => 1) }
    expect(File.stat(path).mode & 0o777).to eq(0o600)
  end

  it "is private and usable whatever the umask" do
    shared = "#{folder}/a/b/cache"
    in_child { File.umask(0o777).then { shared_store(shared:).write("k", 1) } }
    expect([File.dirname(shared, 2), File.dirname(shared), shared].map { File.stat(_1).mode & 0o777 })
      .to eq([0o700, 0o700, 0o600])
  end

  on_both_paths do
    it "gets the deletes of a child that has no descriptor left to join with, which says so at once" do
      store = shared_store.tap { _1.write_multi({ "a" => 1, "b" => 1 }) }
      results, log = in_child do
        Process.setrlimit(:NOFILE, 0)
        with_log { [store.delete("a"), store.write("b", 2)] }
      end
      expect([results, store.read_multi("a", "b")]).to eq([[true, false], {}])
      expect(log).to include("Too many open files", "its deletes reach the others")
    end
  end

  it "is not replaced again by a process that cannot see its maker's locks" do
    store = shared_store
    shared_store(shared: "#{folder}/other").tap { _1.write("k", 1) }.close
    File.open("#{folder}/other", "r+") { _1.pwrite("another sandbox", 40) }
    File.rename("#{folder}/other", path)
    let_members_notice
    results = nil
    expect { results = with_log { [store.read("k"), store.delete("k")] } }.not_to(change { File.stat(path).ino })
    expect(results).to match([[nil, true], /locks this one cannot see.*gVisor/])
  end

  context "with root" do
    before do
      skip "Only root can change its user" unless Process.uid.zero?
      works?(shared_store(shared: "#{folder}/loads_the_code"))
      File.chown(app, app, folder)
    end

    it "lets the app boot after a task that root ran first" do
      stub_const("Rails", Struct.new(:root, :env, :logger).new(Pathname(folder), "production"))
      in_child { shared_store(shared: true).write("k", 1) }
      expect(as_app { works?(shared_store(shared: true)) }).to match([true, /root had made it/])
    end

    it "lets the app boot, and says what to remove, if root has made its folder in one that anyone can write" do
      File.chown(0, 0, folder)
      File.chmod(0o1777, folder)
      shared = "#{folder}/shop/cache"
      in_child { shared_store(shared:).write("k", 1) }
      expect(as_app { shared_store(shared:).fetch("k") { 2 } }).to match([2, %r{#{folder}/shop is root's}])
    end

    it "gives root none of the app's values, and takes its deletes" do
      as_app { shared_store.write_multi({ "a" => 1, "b" => 1, "c1" => 1, "d" => 1 }) }
      results, log = with_log do
        root = shared_store(size: 2.megabytes)
        [root.read("d"), root.fetch("a") { 2 }, root.delete("b"), root.delete_matched(/c/)]
      end
      expect([results, File.size(path)]).to eq([[nil, 2, true, ["c1"]], 1.megabyte])
      expect(log).to include("root does not load values", "its deletes reach the others")
      expect(as_app { shared_store.read_multi("a", "b", "c1", "d") }.first).to eq("d" => 1)
    end

    it "refuses the file of a third user" do
      File.write(path, "", perm: 0o600) && File.chown(4321, nil, path)
      refusal, = as_app do
        shared_store
      rescue ArgumentError => e
        e.message
      end
      expect(refusal).to include("is owned by another user (uid 4321)")
    end

    it "stays with a worker that gives up root after its fork" do
      File.chown(0, 0, folder)
      store = shared_store.tap { _1.write("k", 1) }
      expect(as_app { [store.increment("k"), let_members_notice && store.increment("k")] }).to eq([[2, 3], ""])
      expect(store.read("k")).to eq(3)
    end
  end
end
