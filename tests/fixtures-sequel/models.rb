# frozen_string_literal: true

Sequel::Model.plugin :boolean_readers

# Has plugins that read the schema, and a subclass.
class Author < Sequel::Model
  plugin :auto_validations
  plugin :single_table_inheritance, :kind
  skip_auto_validations :max_length
  one_to_many :books, order: :title
  one_to_one :first_book, class: :Book, order: :title
end

# Shares its parent's table.
class Poet < Author; end

# Has what most models have.
class Book < Sequel::Model
  plugin :defaults_setter
  plugin :timestamps, update_on_create: true
  plugin :validation_helpers
  many_to_one :author
  many_to_many :tags, right_key: :tag_code
  on_schema_load { alias_method :name, :title }

  dataset_module do
    where :published, state: "published"
    def titles = select_order_map(:title)
  end

  def title=(title)
    super(title.strip)
  end

  def validate
    super
    validates_presence :title
    validates_unique :title
  end

  def before_destroy
    remove_all_tags
    super
  end
end

# Has a key that only the schema names.
class Tag < Sequel::Model
  unrestrict_primary_key
end

# Has a key of two columns.
class Tagging < Sequel::Model(:books_tags)
  unrestrict_primary_key
end

# Has a key that differs from the schema's.
class NamedAuthor < Sequel::Model(:authors)
  set_primary_key :name
end

# Has an association that takes the key to be +id+, which it is not.
class HastyTag < Sequel::Model(:tags)
  one_to_many :taggings, key: :tag_code
end

class Sample < Sequel::Model; end
class Missing < Sequel::Model(:nowhere); end

[Author, Poet, Book].each(&:finalize_associations).each(&:freeze)
