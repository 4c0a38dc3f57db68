DROP TABLE orders;
DROP TABLE books;
DROP TABLE authors;
