# frozen_string_literal: true

require_relative "statement"

module Sequel
  module Wrack
    # Chooses the values that go to the host as parameters: those that a statement stores, and those that it
    # filters by.
    #
    # The host can then reuse the prepared statement, a large value does not count against the statement's size,
    # and users' data stays out of the statements that the schema guard keeps. Other values stay quoted in the
    # text, since PostgreSQL cannot always infer a parameter's type, and SQLite matches an index by its text.
    module Parameters
      # A value that is to be sent as a parameter.
      Parameter = Struct.new(:value, :host_value)

      COMPARISONS = %i[= != < > <= >=].freeze
      MEMBERSHIPS = [:IN, :"NOT IN"].freeze

      def literal_append(sql, value)
        return super unless value.is_a?(Parameter)
        return super(sql, value.value) unless sql.is_a?(Statement)

        sql.append_parameter(literal(value.value), value.host_value)
      end

      def complex_expression_sql_append(sql, operator, operands)
        left, right = operands
        if COMPARISONS.include?(operator)
          super(sql, operator, [left, parameter(right)])
        elsif MEMBERSHIPS.include?(operator) && right.is_a?(Array)
          super(sql, operator, [left, right.map { |item| parameter(item) }])
        else
          super
        end
      end

      def multi_insert_sql(columns, rows) = [clone(rows:).insert_sql(columns, LiteralString.new)]

      # Sequel's cache of SQL fragments joins them as plain strings, which have no parameters.
      def supports_placeholder_literalizer? = false

      private

      def sql_string_origin = Statement.new

      # PostgreSQL wants an expression to be the same in each of these clauses, and no two parameters are.
      %i[select_distinct_sql select_columns_sql select_group_sql select_having_sql select_order_sql].each do |clause|
        define_method(clause) { |sql| verbatim(sql) { super(sql) } }
      end

      def verbatim(sql, &) = sql.is_a?(Statement) ? sql.verbatim(&) : yield

      def _insert_values_sql(sql, values)
        rows = opts[:rows] || ([values] if values.is_a?(Array) && !values.empty?)
        return super unless rows

        sql << " VALUES "
        expression_list_append(sql, rows.map { |row| SQL::ValueList.new(Array(row).map { |value| stored(value) }) })
      end

      def update_sql_values_hash(sql, values) = super(sql, values.transform_values { |value| stored(value) })

      # In a comparison these are left as numerals, which take on the type of what they are compared with.
      def stored(value)
        case value
        when Float then Parameter.new(value, value)
        when BigDecimal then Parameter.new(value, value.to_s("F"))
        else parameter(value)
        end
      end

      def parameter(value)
        host_value = host_value(value)
        host_value ? Parameter.new(value, host_value) : value
      end

      def host_value(value)
        case value
        when LiteralString, SQLTime then nil
        when String then host_string(value)
        when Integer then value if value.bit_length < 64
        when Time, DateTime then value.to_time
        when Date then value.strftime("%F")
        end
      end

      def host_string(string) = string.is_a?(SQL::Blob) ? ::Wrack::SQL::Blob.new(string) : text(string)
    end
  end
end
