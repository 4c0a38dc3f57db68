# frozen_string_literal: true

require_relative "postgres_catalog"
require_relative "sqlite_catalog"

module Sequel
  module Wrack
    # Answers Sequel's questions about tables, from the catalog of whichever engine the handler is granted.
    module Reflection
      def tables(_opts = OPTS) = catalog.relations(:table)
      def views(_opts = OPTS) = catalog.relations(:view)

      def indexes(table, _opts = OPTS)
        catalog.index_columns(*schema_and_table(table)).group_by { |row| row[:name].to_sym }.transform_values do |rows|
          { columns: rows.map { |row| row[:column].to_sym }, unique: rows.first[:unique] }
        end
      end

      # Plugins ask as a model is defined, and ask again once its schema is loaded.
      def supports_index_parsing? = !::Wrack.building?

      # The name of the table's primary key, if that is one column.
      def primary_key(table)
        keys = columns_of(table).select { |_name, column| column[:primary_key] }.keys
        keys.first if keys.one?
      end

      # The table's schema as a hash. It is empty for anything that the catalog lacks, such as a function or a
      # recursive query.
      def columns_of(table)
        schema(table).to_h
      rescue DatabaseError
        raise
      rescue Error
        {}
      end

      private

      def catalog = (sqlite? ? SQLiteCatalog : PostgresCatalog).new(self)

      def schema_parse_table(table, opts)
        catalog.columns(opts[:schema]&.to_s, table).map do |column|
          [column[:name].to_sym, { type: schema_column_type(column[:db_type]) }.merge(column.except(:name))]
        end
      end

      def schema_column_type(db_type)
        case db_type
        when /\[\]\z/ then nil
        when /\Atimestamp/i then :datetime
        when /\A(jsonb?|uuid|interval|citext)\z/i then :string
        else super
        end
      end

      # PostgreSQL shows a default with its type, as in 'draft'::text.
      def column_schema_normalize_default(default, type)
        super(default.sub(/\A'(-?[\d.]+)'::(?:integer|bigint|numeric|double precision)\z/, '\1')
                     .sub(/\A('.*')::[\w ]+\z/m, '\1'), type)
      end

      # SQLite's integers have 64 bits, whatever the column is declared as.
      def column_schema_integer_min_max_values(column) = (super if postgres?)
    end
  end
end
