# frozen_string_literal: true

require "fcntl"
require "zlib"

RSpec.describe "A shared file of format 1" do
  # Puts a file that the release of that format made at the path, as if that had been in this boot.
  def install(name)
    this_boot = shared_store(shared: "#{folder}/new").then { File.binread("#{folder}/new", 36, 40) }
    bytes = File.binread("#{Subprocess::ROOT}/spec/fixtures/#{name}")
    bytes = Zlib.gunzip(bytes) if name.end_with?(".gz")
    File.binwrite(path, bytes.tap { _1[40, 36] = this_boot }, perm: 0o600)
  end

  it "opens with every kind of entry" do
    install("shared_version_1.bin")
    store = shared_store(size: 64.kilobytes)
    expect(store.stats).to include(entries: 107, writes: 410, hits: 1)
    expect(File.binread(path, 8, 8).unpack1("Q")).to eq(2)
    values = { "plain" => { list: [1, 2.5, nil, :a, "é"], at: Time.at(1, 5, :nsec).utc }, "counter" => 3,
               "compressed" => "x" * 5000, "frozen" => ["a"], "marshalled" => /a/i, "expiring" => 1, "versioned" => 1,
               **(0...100).to_h { ["key/#{_1}", "value #{_1} " * 30] } }
    expect(store.read_multi(*values.keys, "deleted")).to eq(values)
    expect([store.read("frozen").frozen?, store.read("versioned", version: 7), store.read("versioned", version: 8)])
      .to eq([true, 1, nil])
    travel_to(Time.utc(2200, 1, 2)) { expect(store.read("expiring")).to be_nil }
    expect(store.increment("counter")).to eq(4)
  end

  # Its rings have gone round many times, and five of its records run on from a ring's end to its start.
  [nil, 128 << 10, 1 << 20].each do |size|
    it "opens whole when it is full and has wrapped, given a size of #{size.inspect}" do
      install("shared_version_1_full.bin.gz")
      logged { in_children(3) { shared_store(size:).close && nil } }
      held = shared_store(size:).read_multi(*0...6000)
      expect([held.size, held.keys.sum]).to eq([196, 1_137_828])
      expect(held).to eq(held.keys.to_h { [_1, "#{_1} " * (_1 * 37 % 200)] })
    end
  end

  it "is refused, and left whole, while a process of an earlier release has it", :linux do
    install("shared_version_1_full.bin.gz")
    File.open(path, "r+") do |file|
      file.fcntl(37, [Fcntl::F_WRLCK, 0, 5, 1, 0].pack("ssx4qqix4")) # F_OFD_SETLK, on a member's id
      expect { shared_store }.to raise_error(ArgumentError, /#{path} is in format 1.*Stop them all/)
    end
    logged { expect(shared_store.stats[:entries]).to eq(196) }
  end
end
