# frozen_string_literal: true

module Sequel
  module Wrack
    # Adds the clauses that both engines have beyond Sequel's defaults, and says which features need PostgreSQL.
    module Clauses
      # SQLite wants a LIMIT before an OFFSET, and this one suits PostgreSQL too.
      NO_LIMIT = (2**63) - 1

      CONFLICT_OPTIONS = %i[target conflict_where update update_where].freeze

      {
        select: %w[with select distinct columns from join where group having window compounds order limit lock],
        insert: %w[with insert into columns values conflict returning],
        update: %w[with update table set where returning],
        delete: %w[with delete from where returning]
      }.each { |type, clauses| Sequel::Dataset.def_sql_method(self, type, clauses) }

      # Makes an insert that meets a unique constraint do nothing, or else +update+ the row that is there.
      #
      #   DB[:stock].insert_conflict(target: :isbn, update: { copies: Sequel[:excluded][:copies] }).insert(row)
      def insert_conflict(options = OPTS)
        unless options.is_a?(Hash) && (options.keys - CONFLICT_OPTIONS).empty?
          raise Error, "insert_conflict takes a hash of #{CONFLICT_OPTIONS.join(", ")}, and not #{options.inspect}"
        end

        clone(insert_conflict: options)
      end

      def insert_ignore = insert_conflict

      def supports_cte?(_type = :select) = true
      def supports_cte_in_subqueries? = true
      def supports_cte_in_compounds? = false
      def supports_returning?(_type) = true
      def supports_window_clause? = true
      def supports_window_functions? = true
      def supports_window_function_frame_option?(_option) = true

      # Sequel has a way around each of these that suits both engines.
      def supports_derived_column_lists? = false
      def supports_multiple_column_in? = false
      def supports_ordered_distinct_on? = false

      # A dataset that is made while building gets the benefit of the doubt. SQLite refuses it when it runs.
      %i[distinct_on group_cube group_rollup grouping_sets intersect_except_all lateral_subqueries nowait regexp
         skip_locked].each do |feature|
        define_method(:"supports_#{feature}?") { ::Wrack.building? || db.postgres? }
      end

      private

      def supports_filtered_aggregates? = true
      def non_sql_option?(key) = super || key == :insert_conflict
      def default_import_slice = 500
      def _truncate_sql(table) = db.sqlite? ? "DELETE FROM #{table}" : super

      def select_with_sql_base = opts[:with].any? { |query| query[:recursive] } ? "WITH RECURSIVE " : super

      def select_only_offset_sql(sql)
        sql << " LIMIT #{NO_LIMIT}"
        super
      end

      # A SQLite transaction excludes every other writer, so it needs no locks on rows.
      def select_lock_sql(sql)
        return if !opts[:lock] || db.sqlite?

        opts[:lock] == :share ? sql << " FOR SHARE" : super
        sql << " SKIP LOCKED" if opts[:skip_locked]
        sql << " NOWAIT" if opts[:nowait]
      end

      def insert_conflict_sql(sql)
        return unless (conflict = opts[:insert_conflict])

        sql << " ON CONFLICT"
        identifier_append(sql << " ", Array(conflict[:target])) if conflict[:target]
        # The engine finds the partial index by the text of this condition.
        verbatim(sql) { condition_append(sql, conflict[:conflict_where]) }
        return sql << " DO NOTHING" unless conflict[:update]

        update_sql_values_hash(sql << " DO UPDATE SET ", conflict[:update])
        condition_append(sql, conflict[:update_where])
      end

      def condition_append(sql, condition) = condition && literal_append(sql << " WHERE ", condition)
    end
  end
end
