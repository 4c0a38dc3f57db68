require 'json'
require 'sequel'
require 'sinatra/base'

DB = Sequel.sqlite(ENV.fetch('BOOKS'))
BOOKS = DB['SELECT id, title, author FROM books ORDER BY id LIMIT 20']

class Shelf < Sinatra::Base
  get '/y/t/:id' do
    content_type :json
    JSON.generate(books: BOOKS.all)
  end
end

run Shelf
