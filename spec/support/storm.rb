# frozen_string_literal: true

require "active_support/cache/fast_cache_store"
require "zlib"

# Workers on one shared cache are killed and stopped at random. Each has keys of its own, and tells a
# journal what it is about to do to them, so that its successor knows what they may hold.
class Storm
  WORKERS = 4
  KEYS = 60
  Outcome = Struct.new(:kills, :stops, :stalls, :calls, :evictions, keyword_init: true)

  # A file of numbers, which outlasts a kill.
  class Journal
    def initialize(path) = @file = File.open(path, File::RDWR | File::CREAT).tap { _1.truncate(4096) }
    def [](place) = @file.pread(8, 8 * place).unpack1("q")

    def []=(place, number)
      @file.pwrite([number].pack("q"), 8 * place)
    end
  end

  # Places in a journal. A key's own holds the stamp before which its values are outdated.
  ACKNOWLEDGED = KEYS
  ATTEMPTED = KEYS + 1
  CALLS = KEYS + 2

  def initialize(folder, seed:, size:)
    @store = ActiveSupport::Cache::FastCacheStore.new(shared: "#{folder}/storm-#{seed}", size:)
    @journals = Array.new(WORKERS) { Journal.new("#{folder}/journal-#{seed}-#{_1}") }
    @random = Random.new(seed)
  end

  def run(seconds)
    @store.write("lock", true, unless_exist: true)
    @pids = Array.new(WORKERS) { start(_1) }
    finish = now + seconds
    blows = Hash.new(0)
    blows[strike(@random.rand(WORKERS))] += 1 while now < finish || blows.size < 2
    @pids.each_index { reap(_1) }
    check_counter
    Outcome.new(**blows, **@store.stats.slice(:stalls, :evictions), calls: @journals.sum { _1[CALLS] })
  ensure
    @pids.compact.each { Process.kill("KILL", _1) && Process.wait(_1) }
    @store.close
  end

  private

  def now = Process.clock_gettime(Process::CLOCK_MONOTONIC)

  def strike(number)
    sleep @random.rand(0.004)
    if @random.rand(4).positive?
      reap(number)
      @pids[number] = start(number)
      return :kills
    end
    Process.kill("STOP", @pids[number])
    await_progress(@journals - [@journals[number]])
    Process.kill("CONT", @pids[number])
    :stops
  end

  def await_progress(journals)
    before = journals.map { _1[CALLS] }
    give_up_at = now + 20
    until journals.zip(before).all? { |journal, calls| journal[CALLS] > calls + 50 }
      raise "A worker hangs, or has failed, while another is stopped" if now > give_up_at

      sleep 0.001
    end
  end

  def reap(number)
    Process.kill("KILL", @pids[number])
    status = Process.wait2(@pids[number]).last
    @pids[number] = nil
    raise "Worker #{number} ended with #{status}" unless status.termsig == Signal.list["KILL"]
  end

  def start(number)
    random = Random.new(@random.rand(2**32))
    fork do
      Worker.new(@store, number, @journals, random).run
    rescue Exception => e # rubocop:disable Lint/RescueException
      warn e.full_message
      exit!(1)
    end
  end

  def check_counter
    low, high = [ACKNOWLEDGED, ATTEMPTED].map { |place| @journals.sum { _1[place] } }
    count = @store.read("counter")
    raise "The counter is #{count.inspect}, not in #{low}..#{high}" unless count&.between?(low, high)
  end

  class Worker
    def initialize(store, number, journals, random)
      @store = store
      @number = number
      @journals = journals
      @journal = journals[number]
      @random = random
    end

    def run
      loop do
        stamp = @journal[CALLS] += 1
        case @random.rand(10)
        when 0..3 then change { @store.write(_1, value_for(_1, stamp)) or raise "A write failed" }
        when 4 then change { @store.delete(_1) }
        when 5..6 then increment
        else read
        end
      end
    end

    private

    def value_for(key, stamp)
      text = Random.new(stamp).bytes((stamp % 97).zero? ? 50_000 : stamp % 7 * 1000 + stamp % 50)
      [key, stamp, text, Zlib.crc32(text)]
    end

    # No earlier value may be seen afterwards.
    def change
      key = @random.rand(KEYS)
      yield "#{@number}/#{key}"
      @journal[key] = @journal[CALLS]
    end

    def increment
      @journal[ATTEMPTED] += 1
      @store.increment("counter") or raise "An increment failed"
      @journal[ACKNOWLEDGED] += 1
      raise "A lock in use was evicted" if @store.write("lock", true, unless_exist: true)
    end

    def read
      owner = @random.rand(WORKERS)
      key = @random.rand(KEYS)
      oldest = @journals[owner][key]
      name, stamp, text, checksum = @store.read("#{owner}/#{key}") || return
      raise "A torn or wrong value" unless name == "#{owner}/#{key}" && checksum == Zlib.crc32(text)
      raise "An outdated value of #{name}: #{stamp}, before #{oldest}" if stamp < oldest
    end
  end
end
