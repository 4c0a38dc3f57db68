# frozen_string_literal: true

require_relative "clauses"
require_relative "literals"
require_relative "operators"
require_relative "parameters"
require_relative "rows"

module Sequel
  module Wrack
    # A query. Making one needs no database, so an app can make its datasets as it loads.
    class Dataset < Sequel::Dataset
      include Clauses
      include Literals
      include Operators
      include Parameters

      def fetch_rows(sql, &)
        execute(sql) do |result|
          names = self.columns = result.columns.map { |name| output_identifier(name) }
          Rows.new(self, names, result.rows).each(&)
        end
      end

      # Returns the new row's primary key, or nil if that is not one column or no row was inserted.
      def insert(*values)
        key = db.primary_key(first_source_table) unless opts[:sql] || opts[:returning]
        key ? returning(SQL::Identifier.new(key)).insert(*values).last&.fetch(key) : super
      end

      # Inserts a row and returns it, which saves a model from reading it back. False tells the model that a
      # conflict kept the row out.
      def insert_select(*values) = with_sql_first(insert_select_sql(*values)) || false
      def insert_select_sql(*values) = (opts[:returning] ? self : returning).insert_sql(*values)
    end
  end
end
