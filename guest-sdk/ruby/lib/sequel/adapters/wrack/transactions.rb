# frozen_string_literal: true

module Sequel
  module Wrack
    # Starts and ends transactions through the host, which refuses BEGIN, COMMIT and SAVEPOINT as SQL.
    module Transactions
      # The levels that PostgreSQL's default, READ COMMITTED, satisfies. SQLite satisfies every level.
      USUAL_ISOLATION = [nil, :uncommitted, :committed].freeze

      def supports_savepoints? = true
      def supports_transactional_ddl? = true

      private

      def begin_transaction(connection, opts = OPTS)
        check_isolation(opts.fetch(:isolation, transaction_isolation_level))
        call_host(in_savepoint?(connection) ? "SAVEPOINT" : "BEGIN", &:begin)
      end

      def commit_transaction(connection, _opts = OPTS)
        call_host(in_savepoint?(connection) ? "RELEASE SAVEPOINT" : "COMMIT", &:commit)
      end

      # Sequel also rolls back after a failure to begin or to commit. The host has no such level open then,
      # and would end the one around it.
      def rollback_transaction(connection, _opts = OPTS)
        return if connection.depth < savepoint_level(connection)

        call_host(in_savepoint?(connection) ? "ROLLBACK TO SAVEPOINT" : "ROLLBACK", &:rollback)
      end

      def check_isolation(level)
        return if USUAL_ISOLATION.include?(level) || sqlite?

        raise InvalidOperation, "a handler cannot set the isolation level #{level.inspect}; " \
                                "lock rows with for_update, or set default_transaction_isolation for the role"
      end
    end
  end
end
