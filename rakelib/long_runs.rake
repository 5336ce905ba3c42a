# frozen_string_literal: true

desc "Fuzz each target for SECONDS (600), with cargo-fuzz on nightly Rust"
task :fuzz do
  FileList["fuzz/fuzz_targets/*.rs"].pathmap("%n").each do |target|
    sh "cargo", "+nightly", "fuzz", "run", target, "--", "-max_total_time=#{ENV.fetch("SECONDS", 600)}", "-verbosity=0",
       "-print_final_stats=1"
  end
end

desc "Run checked traffic through the example app for SECONDS (600); REMOTE=1 puts Redis behind it; SHARED=1 shares"
task soak: :compile do
  ruby "spec/long_runs/soak.rb"
  ruby "-Ilib", "spec/long_runs/listener.rb" if ENV.key?("REMOTE") && ENV.key?("SHARED")
end

desc "Kill and stop the members of a shared cache for SECONDS (600), checking every value"
task storm: :compile do
  ruby "-Ilib", "spec/long_runs/storm.rb"
end

desc "Run a mixed workload under Valgrind"
task :memcheck do
  # A copy of lib/ whose extension uses the system's allocator, which is the one that Valgrind can see into.
  sh({ "CARGO_TARGET_DIR" => "target/memcheck" }, "cargo build --release -p fast_cache --features system-allocator")
  rm_rf "tmp/memcheck"
  cp_r "lib", mkdir_p("tmp/memcheck").first
  folder = mkdir_p("tmp/memcheck/lib/fast_cache/#{RUBY_VERSION[/\d+\.\d+/]}").first
  cp "target/memcheck/release/libfast_cache.so", "#{folder}/fast_cache.so"
  log = "tmp/memcheck.log"
  # Ruby's GC reads uninitialised stack on purpose.
  sh "valgrind", "--undef-value-errors=no", "--leak-check=full", "--show-leak-kinds=definite", "--num-callers=12",
     "--error-limit=no", "--log-file=#{log}", "--child-silent-after-fork=yes", FileUtils::RUBY,
     "-Itmp/memcheck/lib", "spec/long_runs/memcheck.rb"
  reports = File.read(log).split(/^==\d+== $/).grep(/Invalid|Mismatched|definitely lost in/)
  # Ruby frees little at exit, so a leak is ours only if our code called the allocator itself.
  ours = reports.select { (_1.include?("definitely lost") ? _1[/ by 0x.*/] : _1)&.include?("fast_cache.so") }
  abort "Valgrind found faults:\n#{ours.join}" if ours.any?
  puts "No invalid access or leak in the extension (#{reports.size} reports on Ruby itself are in #{log})."
end
