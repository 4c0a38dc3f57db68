# frozen_string_literal: true

module Sequel
  module Wrack
    # Reads PostgreSQL's description of its tables.
    #
    # The host refuses the +pg_+ catalogs while it connects as a superuser. The information schema then serves,
    # though it is slower and lacks materialized views and indexes that are not constraints.
    class PostgresCatalog
      RELATIONS = <<~SQL
        SELECT table_name::text AS name FROM information_schema.tables
        WHERE table_type = ? AND table_schema = ANY (current_schemas(FALSE)) ORDER BY 1
      SQL

      COLUMNS = <<~SQL
        SELECT attname AS name,
          CASE typtype WHEN 'd' THEN format_type(typbasetype, typtypmod) ELSE format_type(atttypid, atttypmod) END
            AS db_type,
          NOT attnotnull AS allow_null,
          CASE WHEN attgenerated = '' THEN pg_get_expr(adbin, adrelid) END AS default,
          coalesce(attnum = ANY (conkey), FALSE) AS primary_key,
          attgenerated != '' AS generated,
          attidentity != '' OR coalesce(pg_get_expr(adbin, adrelid) LIKE 'nextval(%', FALSE) AS auto_increment
        FROM pg_attribute
        JOIN pg_type ON pg_type.oid = atttypid
        LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
        LEFT JOIN pg_constraint ON conrelid = attrelid AND contype = 'p'
        WHERE attrelid = to_regclass(:relation) AND attnum > 0 AND NOT attisdropped
        ORDER BY attnum
      SQL

      STANDARD_COLUMNS = <<~SQL
        SELECT column_name::text AS name,
          data_type || coalesce('(' || character_maximum_length || ')', '') AS db_type,
          is_nullable = 'YES' AS allow_null,
          column_default::text AS default,
          column_name IN (
            SELECT column_name FROM information_schema.table_constraints
            JOIN information_schema.key_column_usage USING (table_schema, table_name, constraint_name)
            WHERE constraint_type = 'PRIMARY KEY' AND table_name = :table
              AND to_regclass(format('%I.%I', table_schema, table_name)) = to_regclass(:relation)
          ) AS primary_key,
          is_generated = 'ALWAYS' AS generated,
          is_identity = 'YES' OR coalesce(column_default LIKE 'nextval(%', FALSE) AS auto_increment
        FROM information_schema.columns
        WHERE table_name = :table AND to_regclass(format('%I.%I', table_schema, table_name)) = to_regclass(:relation)
        ORDER BY ordinal_position
      SQL

      INDEX_COLUMNS = <<~SQL
        SELECT relname AS name, attname AS column, indisunique AS unique
        FROM pg_index
        JOIN pg_class ON pg_class.oid = indexrelid
        CROSS JOIN generate_series(0, indnkeyatts - 1) AS place
        JOIN pg_attribute ON (attrelid, attnum) = (indrelid, indkey[place])
        WHERE indrelid = to_regclass(:relation) AND NOT indisprimary AND indpred IS NULL AND indexprs IS NULL
        ORDER BY relname, place
      SQL

      STANDARD_INDEX_COLUMNS = <<~SQL
        SELECT constraint_name::text AS name, column_name::text AS column, TRUE AS unique
        FROM information_schema.table_constraints
        JOIN information_schema.key_column_usage USING (table_schema, table_name, constraint_name)
        WHERE constraint_type = 'UNIQUE' AND table_name = :table
          AND to_regclass(format('%I.%I', table_schema, table_name)) = to_regclass(:relation)
        ORDER BY constraint_name, ordinal_position
      SQL

      def initialize(db)
        @db = db
      end

      def relations(kind) = @db.fetch(RELATIONS, kind == :view ? "VIEW" : "BASE TABLE").map { |row| row[:name].to_sym }
      def columns(schema, table) = describe(schema, table, COLUMNS, STANDARD_COLUMNS)
      def index_columns(schema, table) = describe(schema, table, INDEX_COLUMNS, STANDARD_INDEX_COLUMNS)

      private

      def describe(schema, table, query, standard_query)
        names = { table:, relation: [*schema, table].map { |name| @db.quote_identifier(name) }.join(".") }
        @db.transaction(savepoint: :only) { @db.fetch(query, names).all }
      rescue DatabaseError => e
        raise unless e.wrapped_exception&.kind == :denied

        @db.fetch(standard_query, names).all
      end
    end
  end
end
