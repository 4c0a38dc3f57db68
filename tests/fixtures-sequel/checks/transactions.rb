# frozen_string_literal: true

def add(name) = DB[:authors].insert(name:)
def names = DB[:authors].select_order_map(:name)

# The test reads what this leaves, with the engine's own shell.
check :transactions do
  DB.transaction do
    add "committed"
    DB.transaction(savepoint: true) { add "released" }
    DB.transaction(savepoint: true) { add("undone") && raise(Sequel::Rollback) }
    raised { DB.transaction(savepoint: true) { add "committed" } }
    add "recovered"
  end
  same(nil, DB.transaction { add("rolled back") && raise(Sequel::Rollback) })
  raised { DB.transaction { add("failed") && add("committed") } }
  catch(:halt) { DB.transaction { add("thrown") && throw(:halt) } }
  same %w[committed recovered released thrown], names
end

check :transaction_hooks do
  events = []
  [nil, :always].each do |rollback|
    DB.transaction(rollback:) do
      DB.after_commit { events << [:commit, DB.in_transaction?] }
      DB.after_rollback { events << [:rollback, DB.in_transaction?] }
      events << :body
    end
  end
  same [:body, [:commit, false], :body, [:rollback, false]], events
end

check :a_commit_that_fails do
  DB[:tags].insert(code: "a")
  error = raised { DB.transaction { add("lost") && DB[:books_tags].insert(book_id: -1, tag_code: "a") } }
  same [Sequel::ForeignKeyConstraintViolation, [], false], [error.class, names, DB.in_transaction?]
end

check :a_savepoint_that_cannot_be_released do
  DB.transaction do
    add "kept"
    raised { DB.transaction(savepoint: true) { add("lost") && raised { add "kept" } } }
    add "later"
  end
  same %w[kept later], names
end

check :isolation do
  serializable = -> { DB.transaction(isolation: :serializable) { add "a" } }
  DB.sqlite? ? serializable.call : same(Sequel::InvalidOperation, raised(&serializable).class)
  same [DB.sqlite? ? ["a"] : [], false], [names, DB.in_transaction?]
end
