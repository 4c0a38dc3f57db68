# frozen_string_literal: true

PUBLISHED = Book.published.eager(:author).order(:title)
WHILE_BUILDING = [raised { DB[:books].count }, raised { DB.table_exists?(:books) }, raised { Book.columns }].freeze

check :queries_while_building do
  same [Sequel::Wrack::NoDatabaseYet], WHILE_BUILDING.map(&:class).uniq
  same([true] * 3, WHILE_BUILDING.map { |error| error.message.include?("Move this into a route") })
end

check :life_of_a_model do
  book = Book.create(title: " Emma ", stock: "7")
  same ["Emma", "Emma", 7, "draft", Time], [book.title, book.name, book.stock, book.state, book.created_at.class]
  same book.values, Book[book.id].values
  book.update(stock: 1)
  same [1, true], [book.refresh.stock, book.updated_at > book.created_at]
  book.destroy
  same [nil, Sequel::NoExistingObject], [Book[book.id], raised { book.update(stock: 2) }.class]
end

check :validations do
  Book.create(title: "Emma")
  same "title is already taken", raised { Book.create(title: "Emma") }.message
  same "title is not present", raised { Book.create(title: " ") }.message
  same Sequel::MassAssignmentRestriction, raised { Book.new(id: 1) }.class
end

check :associations do
  austen = Author.create(name: "Austen")
  emma, = %w[Emma Persuasion].map { |title| austen.add_book(title:, state: "published") }
  emma.add_tag(Tag.create(code: "novel"))
  same %w[Emma Persuasion], Author.first.books.map(&:title)
  same(%w[Austen Austen], PUBLISHED.all.map { |book| book.author.name })
  same ["Emma"], Book.where(tags: Tag["novel"]).titles
  same(["Emma"], Author.eager(:first_book).all.map { |author| author.first_book.title })
  same([["novel"], []], Book.eager_graph(:tags).order(:title).all.map { |book| book.tags.map(&:code) })
  same ["novel", [emma.id, "novel"]], [Tag.first.pk, Tagging[emma.id, "novel"].pk]
  emma.destroy
  same 0, Tagging.count
end

check :a_dataset_is_the_first_to_use_a_model do
  DB[:books].insert(title: "Emma", state: "published", author_id: DB[:authors].insert(name: "Austen"))
  same([%w[Emma Austen]], PUBLISHED.all.map { |book| [book.title, book.author.name] })
end

check :plugins_that_read_the_schema do
  same [Poet, Poet], [Poet.create(name: "Keats").class, Author.first.class]
  same "name is already taken", raised { Author.create(name: "Keats") }.message
  same "name is not present", raised { Author.create }.message
  same true, Author.new(name: "a" * 21).valid?
  same ["draft", 3, false], [Book.new.state, Book.new.stock, Tag.create(code: "a").hidden?]
end

check :keys do
  DB[:authors].insert(name: "Austen")
  same "Austen", NamedAuthor["Austen"].pk
  2.times { same true, raised { HastyTag.new }.message.include?("Put set_primary_key :code above") }
  same true, raised { Missing.new }.message.include?("nowhere")
end

check :a_model_made_in_a_request do
  DB.drop_table?(:notes)
  DB.create_table(:notes) do
    primary_key :id
    String :words, null: false, default: "it's", index: { unique: true }
    BigDecimal :amount, size: [10, 2]
    File :bytes
    Time :moment
  end
  note = Class.new(Sequel::Model) { set_dataset :notes }.create(amount: "1.10", bytes: "\0", moment: Time.utc(2026))
  same [1, "it's", BigDecimal("1.1"), Time.utc(2026)], note.values.values_at(:id, :words, :amount, :moment)
  same [true, false], [DB.tables.include?(:notes), DB.table_exists?(:nowhere)]
end
