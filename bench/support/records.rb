# frozen_string_literal: true

module Bench
  # Twenty Active Record objects with timestamps and a decimal, each with three of another model.
  module Records
    def self.available? = %w[activerecord sqlite3].all? { Gem::Specification.find_all_by_name(_1).any? }

    def self.users
      create unless const_defined?(:User)
      User.order(:id)
    end

    def self.create
      require "active_record"
      ActiveRecord::Base.establish_connection(adapter: "sqlite3", database: ":memory:")
      ActiveRecord::Base.cache_versioning = true
      ActiveRecord.marshalling_format_version = 7.1
      create_tables(ActiveRecord::Base.connection)
      const_set(:Post, Class.new(ActiveRecord::Base))
      const_set(:User, Class.new(ActiveRecord::Base)).has_many(:posts)
      20.times do |number|
        User.create!(name: "User #{number}", email: "user#{number}@shop.test", balance: "12.50",
                     posts: Array.new(3) { Post.new(title: "Post #{_1}") })
      end
    end

    def self.create_tables(database)
      database.create_table(:users) do |table|
        table.string :name, :email
        table.decimal :balance, precision: 9, scale: 2
        table.timestamps
      end
      database.create_table(:posts) { _1.references(:user) && _1.string(:title) && _1.timestamps }
    end
  end
end
