# frozen_string_literal: true

module Sequel
  module Wrack
    # Works out the types of a dataset's result columns, by tracing each one back to a table's schema.
    #
    # A type is one of the schema's, such as +:date+, or +:number+ for a number that is not known to be a decimal.
    class ColumnTypes
      # Functions that return one of their arguments, and functions that calculate with them.
      PICKERS = %w[coalesce first_value greatest lag last_value lead least max min nullif].freeze
      CALCULATORS = %w[abs avg ceil floor round sum].freeze

      # By what a cast names, or by a value's class.
      TYPES = {
        BigDecimal => :decimal, Numeric => :decimal, numeric: :decimal, decimal: :decimal,
        Date => :date, date: :date, Time => :datetime, DateTime => :datetime, SQL::BooleanExpression => :boolean
      }.freeze

      def initialize(dataset, common_tables = {})
        @dataset = dataset
        @opts = dataset.opts
        @common_tables = common_tables.merge(Array(@opts[:with]).to_h { |query| query.values_at(:name, :dataset) })
      end

      # The type of the result column with this name, or nil if it cannot be told.
      def [](name)
        selected = @opts[:returning] || @opts[:select]
        return column(name) if selected.nil? || selected.empty?

        # Of two columns with one name, the last is the one that a row's hash keeps.
        selected.reverse_each do |item|
          type = selected_type(item, name)
          return type if type || name_of(item) == name
        end
        nil
      end

      private

      def selected_type(item, name)
        return column(name, name_of(item.table)) if item.is_a?(SQL::ColumnAll)

        type_of(item) if name_of(item) == name
      end

      def name_of(item)
        case item
        when Symbol, String then item.to_sym
        when SQL::AliasedExpression then name_of(item.alias)
        when SQL::QualifiedIdentifier then name_of(item.column)
        when SQL::Identifier, SQL::Wrapper then name_of(item.value)
        when SQL::Function then name_of(item.name)
        end
      end

      def type_of(expression)
        case expression
        when Symbol, SQL::Identifier then column(name_of(expression))
        when SQL::QualifiedIdentifier then column(name_of(expression), name_of(expression.table))
        when SQL::AliasedExpression then type_of(expression.expression)
        when SQL::Wrapper then type_of(expression.value)
        when Sequel::Dataset then subquery_type(expression)
        else computed_type(expression)
        end
      end

      def computed_type(expression)
        case expression
        when SQL::Function then function_type(name_of(expression).to_s.downcase, expression.args)
        when SQL::NumericExpression then expression.op == :extract ? :number : calculated_type(expression.args)
        when SQL::Cast then TYPES[expression.type]
        when SQL::CaseExpression then picked_type([*expression.conditions.map(&:last), expression.default])
        else TYPES[expression.class]
        end
      end

      def function_type(name, arguments)
        case name
        when *PICKERS then picked_type(arguments)
        when *CALCULATORS then calculated_type(arguments)
        when "date" then :date
        end
      end

      def picked_type(choices) = choices.filter_map { |choice| type_of(choice) }.first
      def calculated_type(operands) = operands.any? { |operand| type_of(operand) == :decimal } ? :decimal : :number

      def subquery_type(dataset)
        ColumnTypes.new(dataset, @common_tables)[name_of(dataset.opts[:select]&.first)]
      end

      def column(name, qualifier = nil)
        sources.reverse_each do |source_name, types|
          type = types[name] if qualifier.nil? || qualifier == source_name
          return type if type
        end
        nil
      end

      # The tables and subqueries that it selects from, by the names that it knows them by.
      def sources
        @sources ||= [*@opts[:from], *@opts[:join]].to_h do |clause|
          source, source_alias = @dataset.split_alias(clause)
          [name_of(source_alias || source), types_in(source)]
        end
      end

      # Something that gives the type for a column's name.
      def types_in(source)
        name = name_of(source)
        return ColumnTypes.new(source, @common_tables) if source.is_a?(Sequel::Dataset)
        return ColumnTypes.new(@common_tables[name], @common_tables.except(name)) if @common_tables.key?(name)

        columns = nil
        ->(column) { (columns ||= @dataset.db.columns_of(source)).dig(column, :type) }
      end
    end
  end
end
