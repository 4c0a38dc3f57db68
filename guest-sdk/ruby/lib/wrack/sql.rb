# frozen_string_literal: true

require "wrack"
require "wrack/sql/error"
require "wrack/sql/parameters"
require "wrack/sql/result"

module Wrack
  # SQL on the databases that the handler's +databases+ grant names.
  #
  #   Wrack::SQL.query("main", "SELECT title FROM books WHERE id = ?", [12]).rows # => [["Emma"]]
  module SQL
    Host.import("sql")

    # Marks a parameter as bytes. A plain String is text, unless it is not valid UTF-8.
    Blob = Data.define(:bytes)

    class << self
      # Runs one statement. Write each parameter as +?+, or all of them as +?1+, +?2+ and so on.
      def query(database, statement, parameters = [])
        window = call("sql.query-packed", database, *Host::Lower.text(statement), *Parameters.lower(parameters))
        payload = window.result + 8
        raise Error.lift(window, payload) unless window.u8(window.result).zero?

        Result.lift(window, payload)
      end

      # Starts a transaction. One inside another is a savepoint.
      def begin(database) = control("sql.begin", database)

      def commit(database) = control("sql.commit", database)

      def rollback(database) = control("sql.rollback", database)

      # Runs the block in a transaction, which is rolled back if the block raises. Leaving it by
      # +return+ or +throw+ commits, since that is how Sinatra and Roda redirect.
      def transaction(database)
        self.begin(database)
        begin
          yield
        rescue Exception => e # rubocop:disable Lint/RescueException
          abandon(database)
          raise
        ensure
          commit(database) unless e
        end
      end

      private

      def call(function, database, *arguments) = Host.call(function, *Host::Lower.text(database.to_s), *arguments)

      def control(function, database)
        window = call(function, database)
        raise Error.lift(window, window.result + 4) unless window.u8(window.result).zero?
      end

      # The block's error says more than a failure to roll back, which the host does in the end anyway.
      def abandon(database)
        rollback(database)
      rescue Error
        nil
      end
    end
  end
end
