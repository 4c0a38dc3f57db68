# frozen_string_literal: true

# Someone whose books the shop sells.
class Author < Sequel::Model
  one_to_many :books, order: :published_on
end
