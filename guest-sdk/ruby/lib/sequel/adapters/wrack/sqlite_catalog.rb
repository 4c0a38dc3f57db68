# frozen_string_literal: true

module Sequel
  module Wrack
    # Reads SQLite's description of its tables. A handler may not run PRAGMA, but may select from the pragmas
    # that describe the schema.
    class SQLiteCatalog
      RELATIONS = "SELECT name FROM sqlite_schema WHERE type = ? AND substr(name, 1, 7) != 'sqlite_' ORDER BY name"

      COLUMNS = <<~SQL
        SELECT name, type, "notnull", dflt_value, pk, hidden,
          EXISTS (
            SELECT 1 FROM sqlite_schema
            WHERE name = :table COLLATE NOCASE AND (type = 'view' OR sql LIKE '%COLLATE%decimal%')
          )
        FROM pragma_table_xinfo(:table) WHERE hidden != 1
      SQL

      INDEX_COLUMNS = <<~SQL
        SELECT list.name, part.name, list."unique"
        FROM pragma_index_list(?) AS list, pragma_index_info(list.name) AS part
        WHERE list.origin != 'pk' AND NOT list.partial
          AND NOT EXISTS (SELECT 1 FROM pragma_index_info(list.name) WHERE name IS NULL)
        ORDER BY list.name, part.seqno
      SQL

      def initialize(db)
        @db = db
      end

      def relations(kind) = rows(RELATIONS, kind.to_s).map { |(name)| name.to_sym }

      def columns(_schema, table)
        found = rows(COLUMNS, table:)
        columns = found.map { |row| describe(row) }
        mark_row_id(columns)
        mark_decimals(table, columns) if found.any? { |*, may_have_decimals| may_have_decimals == 1 }
        columns
      end

      def index_columns(_schema, table)
        rows(INDEX_COLUMNS, table).map { |name, column, unique| { name:, column:, unique: unique == 1 } }
      end

      private

      def rows(sql, *values) = @db.execute(@db.fetch(sql, *values).sql) { |result| return result.rows }

      def describe(row)
        name, db_type, not_null, default, key_position, hidden = row
        { name:, db_type:, allow_null: not_null.zero?, default: (default unless default == "NULL"),
          primary_key: key_position.positive?, generated: hidden.positive? }
      end

      def mark_row_id(columns)
        keys = columns.select { |column| column[:primary_key] }
        keys.each { |key| key[:auto_increment] = keys.one? && key[:db_type].casecmp?("integer") }
      end

      # An exact decimal is kept as TEXT COLLATE decimal, and no pragma shows a column's collation. But a UNION
      # compares by the collation of its first column, and only this one takes '1' and '1.0' to be the same.
      def mark_decimals(table, columns)
        texts = columns.select { |column| column[:db_type].casecmp?("text") }
        return if texts.empty?

        counts = rows("SELECT #{texts.map { |text| count_of_ones(table, text[:name]) }.join(", ")}").first
        texts.zip(counts) { |text, count| text[:type] = :decimal if count == 1 }
      end

      def count_of_ones(table, column)
        none = "SELECT #{@db.quote_identifier(column)} FROM #{@db.quote_identifier(table)} WHERE FALSE"
        "(SELECT count(*) FROM (#{none} UNION SELECT '1' UNION SELECT '1.0'))"
      end
    end
  end
end
