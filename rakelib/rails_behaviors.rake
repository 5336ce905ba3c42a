# frozen_string_literal: true

desc "Run Rails' own cache tests from the source tree in RAILS_SRC"
task rails_behaviors: :compile do
  source = ENV.fetch("RAILS_SRC") { abort "Set RAILS_SRC to the folder that holds Rails' activesupport/." }
  FileList["spec/rails_behaviors/*_test.rb"].each do |file|
    ruby "-Ilib", "-I#{source}/activesupport/lib", "-I#{source}/activesupport/test", file
  end
end
