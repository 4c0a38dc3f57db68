DROP TABLE order_lines;
DROP TABLE orders;
DROP TABLE items;
DROP TABLE categories;
DROP TABLE users;
