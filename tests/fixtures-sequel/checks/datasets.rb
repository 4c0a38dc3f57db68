# frozen_string_literal: true

BOOKS = DB[:books].order(:title)
RANKED = DB[:ranked].with(:ranked, DB[:books].select { [title, rank.function.over(order: stock).as(:place)] })
UPSERT = DB[:authors].insert_conflict(target: :name, update: { kind: Sequel[:excluded][:kind] })

def shelve = BOOKS.import(%i[title stock], [["Emma", 6], ["emma*", 2], ["100%_[a]?\\", 4]])
def titles(...) = BOOKS.where(...).select_map(:title).sort

check :keys_and_counts do
  id = BOOKS.insert(title: "Emma")
  same [id, "novel"], [BOOKS.get(:id), DB[:tags].insert(code: "novel")]
  same nil, DB[:books_tags].insert(book_id: id, tag_code: "novel")
  same [id + 1, id + 2], BOOKS.import([:title], [["a"], ["b"]], return: :primary_key)
  same [2, 0], [BOOKS.exclude(id:).update(stock: 9), BOOKS.where(id: -1).update(stock: 9)]
  same [{ stock: 4 }], BOOKS.where(id:).returning(:stock).update(stock: Sequel[:stock] + 1)
  same [2, 0], Array.new(2) { BOOKS.where(stock: 9).delete }
end

check :constraint_violations do
  DB[:authors].insert(name: "Austen")
  same Sequel::UniqueConstraintViolation, raised { DB[:authors].insert(name: "Austen") }.class
  same ["name"], raised { DB[:authors].insert(name: "Austen") }.wrapped_exception.columns
  same Sequel::NotNullConstraintViolation, raised { BOOKS.insert(title: nil) }.class
  same Sequel::CheckConstraintViolation, raised { BOOKS.insert(title: "a", stock: -1) }.class
  same Sequel::ForeignKeyConstraintViolation, raised { BOOKS.insert(title: "a", author_id: -1) }.class
  same Sequel::DatabaseError, raised { BOOKS.get(:no_such_column) }.class
end

check :upserts do
  id = UPSERT.insert(name: "Keats")
  same [id, nil], [UPSERT.insert(name: "Keats", kind: "Poet"), DB[:authors].insert_ignore.insert(name: "Keats")]
  same true, raised { UPSERT.insert_conflict(:replace) }.message.include?("takes a hash")
  same ["Poet"], DB[:authors].select_map(:kind)
end

check :patterns do
  shelve
  same [["Emma"], ["emma*"]], [titles(Sequel.like(:title, "E_m%")), titles(Sequel.like(:title, "%*"))]
  same %w[Emma emma*], titles(Sequel.ilike(:title, "EM%"))
  same ["100%_[a]?\\"], titles(~Sequel.ilike(:title, "EM%"))
  %i[like ilike].each do |like|
    same ["100%_[a]?\\"], titles(Sequel.public_send(like, :title, "%#{BOOKS.escape_like("%_[a]?\\")}"))
  end
end

check :clauses do
  shelve
  same "emma*", RANKED.where(place: 1).get(:title)
  same [4, 6], BOOKS.order(:stock).offset(1).select_map(:stock)
  same ["Emma"], titles(%i[title stock] => [["Emma", 6], ["Emma", 2]])
  same ["Emma"], titles(id: DB[:books].where(stock: 5..7).select(:id))
  same 2, BOOKS.where(stock: 2).union(BOOKS.where(stock: 4)).count
  same [12, 7], [BOOKS.sum(:stock), BOOKS.where(stock: 6).get(Sequel[:stock].sql_number ^ 1)]
  same(3, DB.transaction { BOOKS.for_update.all.size })
  size = Sequel.case({ { title: "Emma" } => "big" }, "small")
  same [1, 2], BOOKS.group(size).order(size).select(size.as(:size)) { count.function.*.as(:n) }.map(:n)
  steps = DB[:steps].with_recursive(:steps, DB.select(1), DB[:steps].where { n < 3 }.select { n + 1 }, args: [:n])
  same [1, 2, 3], steps.map(:n)
  same 6, BOOKS.where(title: :$title).call(:first, title: "Emma")[:stock]
end

check :parameters do
  filtered = DB[:books].where(title: "it's?", stock: [1, 2])
  same %(SELECT * FROM "books" WHERE (("title" = 'it''s?') AND ("stock" IN (1, 2)))), filtered.sql
  same [%(SELECT * FROM "books" WHERE (("title" = ?) AND ("stock" IN (?, ?)))), ["it's?", 1, 2]],
       filtered.sql.parameterized
  BOOKS.insert(title: "it's?", stock: 2)
  same [1, 1], [DB["#{filtered.sql} LIMIT 5"].count, DB[filtered.sql.dup.prepend("/* */ ")].all.size]
  same 3, BOOKS.get(Sequel.lit("stock-?", -1))
end
