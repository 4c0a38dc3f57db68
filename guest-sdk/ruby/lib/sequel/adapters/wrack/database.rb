# frozen_string_literal: true

require_relative "connection"
require_relative "dataset"
require_relative "definitions"
require_relative "reflection"
require_relative "transactions"

module Sequel
  module Wrack
    # One of the databases that the handler's +databases+ grant names.
    class Database < Sequel::Database
      include Definitions
      include Reflection
      include Transactions

      ERROR_CLASSES = {
        unique_violation: UniqueConstraintViolation,
        foreign_key_violation: ForeignKeyConstraintViolation,
        not_null_violation: NotNullConstraintViolation,
        check_violation: CheckConstraintViolation,
        contention: SerializationFailure,
        unavailable: DatabaseConnectionError
      }.freeze

      set_adapter_scheme :wrack

      def connect(_server)
        name = opts.values_at(:host, :database).find { |part| part && !part.empty? }
        Connection.new(name || raise(Error, 'name the database, as in Sequel.connect("wrack://main")'))
      end

      # Either +:sqlite+ or +:postgres+.
      def database_type = synchronize(&:engine)
      def sqlite? = database_type == :sqlite
      def postgres? = database_type == :postgres

      # Runs a statement, yields the host's result, and returns how many rows it changed.
      def execute(sql, _opts = OPTS)
        text, parameters = sql.is_a?(Statement) ? sql.parameterized : [sql, []]
        result = call_host(sql) { |connection| connection.query(text, parameters) }
        yield result if block_given?
        result.changed
      end

      # The host has no last insert id. Dataset#insert gets the key with RETURNING.
      def execute_insert(sql, opts = OPTS)
        execute(sql, opts)
        nil
      end

      def synchronize(server = nil)
        super
      rescue ::Wrack::SQL::Error => e
        raise_error(e)
      end

      private

      def call_host(description)
        synchronize { |connection| log_connection_yield(description, connection) { yield connection } }
      end

      def connection_pool_default_options = { single_threaded: true }
      def dataset_class_default = Dataset
      def database_error_classes = [::Wrack::SQL::Error]
      def database_specific_error_class(error, _opts) = ERROR_CLASSES[error.kind]
    end
  end
end
