# frozen_string_literal: true

# Rails' tests are in its source tree, and not in its gems.
def rails_source = ENV.fetch("RAILS_SRC") { IO.popen(%w[bin/toolchain rails-source], &:read).chomp }

desc "Run Rails' own cache tests, from the source tree in RAILS_SRC or else Debian's"
task rails_behaviors: :compile do
  source = rails_source
  FileList["spec/rails_behaviors/*_test.rb"].each do |file|
    ruby "-Ilib", "-I#{source}/activesupport/lib", "-I#{source}/activesupport/test", file
  end
end

VIEW_TESTS = {
  "actionview" => %w[template/render_test template/log_subscriber_test template/structured_event_subscriber_test
                     activerecord/relation_cache_test activerecord/multifetch_cache_test],
  "actionpack" => %w[controller/caching_test controller/log_subscriber_test]
}.freeze

desc "Run Rails' own tests of fragment caching from the same source, with views: true"
task rails_views: :compile do
  source = rails_source
  libraries = %w[activesupport activemodel activerecord actionview actionpack].map { "-I#{source}/#{_1}/lib" }
  VIEW_TESTS.each do |framework, names|
    names.map { "#{source}/#{framework}/test/#{_1}.rb" }.select { File.exist?(_1) }.each do |test|
      Dir.chdir("#{source}/#{framework}") do
        ruby "-I#{__dir__}/../lib", *libraries, "-Itest", "#{__dir__}/../spec/rails_behaviors/views_host.rb", test
      end
    end
  end
end
