# frozen_string_literal: true

module FastCache
  class Fetch
    # The errors that a stale value must not hide. After one of them a transaction cannot commit, and PostgreSQL
    # would answer its COMMIT by rolling back in silence.
    module Transactions
      ROLLBACK = "ActiveRecord::Rollback"
      DATABASE_ERRORS = %w[ActiveRecord::AdapterError PG::Error Mysql2::Error Trilogy::Error
                           SQLite3::Exception].freeze

      class << self
        # A template or the app may have wrapped the error in another.
        def need?(error)
          chain = Enumerator.produce(error) { _1.cause or raise StopIteration }
          kinds = chain.flat_map { _1.class.ancestors.map(&:name) }
          kinds.include?(ROLLBACK) || (kinds.intersect?(DATABASE_ERRORS) && open?)
        end

        def open?
          return false unless defined?(ActiveRecord::Base)

          ActiveRecord::Base.connection_handler.connection_pool_list(:all).any? { open_in?(_1) }
        end

        def open_in?(pool) = pool.active_connection?&.open_transactions&.positive? || false
      end
    end
  end
end
