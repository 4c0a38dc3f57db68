require 'json'
require 'sequel'

DB = Sequel.sqlite(ENV.fetch('BOOKS'))
BOOKS = DB['SELECT id, title, author FROM books ORDER BY id LIMIT 20']

run ->(_) { [200, { 'content-type' => 'application/json' }, [JSON.generate(books: BOOKS.all)]] }
