# frozen_string_literal: true

module Sequel
  module Wrack
    # Calls the host's SQL interface for one database. The host holds the real connections.
    class Connection
      # How many levels are open: one for the transaction, and one for each savepoint in it.
      attr_reader :depth

      def initialize(name)
        @name = name
        @depth = 0
      end

      def query(text, parameters = [])
        host("run", text).query(@name, text, parameters)
      end

      def begin
        host("start a transaction").begin(@name)
        @depth += 1
      end

      # The host ends the level even if this fails.
      def commit
        @depth -= 1
        ::Wrack::SQL.commit(@name)
      end

      def rollback
        @depth -= 1
        ::Wrack::SQL.rollback(@name)
      end

      # SQLite's TRUE is the integer 1. The question has to be one that both engines can answer, since a
      # statement that fails spoils the open transaction.
      def engine
        @engine ||= host("ask for its engine").query(@name, "SELECT TRUE").rows == [[true]] ? :postgres : :sqlite
      end

      def close; end

      private

      def host(*purpose)
        return ::Wrack::SQL unless ::Wrack.building?

        raise NoDatabaseYet,
              "There is no database while the app is being built, so Sequel cannot #{purpose.join(" ")}. " \
              "Move this into a route, or make tables and rows with migrations and seeds."
      end
    end
  end
end
