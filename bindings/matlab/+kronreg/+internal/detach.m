function [value, fields] = detach(fields, name)
%DETACH Take one field out of a result.
value = fields.(name);
fields = rmfield(fields, name);
end
