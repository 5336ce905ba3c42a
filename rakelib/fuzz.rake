# frozen_string_literal: true

desc "Fuzz each target for SECONDS (600), with cargo-fuzz on nightly Rust"
task :fuzz do
  FileList["fuzz/fuzz_targets/*.rs"].pathmap("%n").each do |target|
    sh "cargo", "+nightly", "fuzz", "run", target, "--", "-max_total_time=#{ENV.fetch("SECONDS", 600)}", "-verbosity=0",
       "-print_final_stats=1"
  end
end
