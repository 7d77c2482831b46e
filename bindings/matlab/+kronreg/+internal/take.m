function [value, options] = take(options, name, value)
%TAKE Remove from name-value OPTIONS an argument that is not the library's. VALUE is its default.
at = 2 * find(cellfun(@(given) isequal(given, name), options(1:2:end - 1))) - 1;
if ~isempty(at)
    value = options{at(end) + 1};
    options([at, at + 1]) = [];
end
end
