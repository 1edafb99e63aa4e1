# Not in the paper. The model and tol are those of lena.yaml; the penalties were tuned on other images.
description: THC on lena, with tuned penalties
method: thc
a: 1
b: 0.01
lambda: 12.5
r1: 0.03
r2: 15
r3: 15
r4: 0.2
tol: 9.0e-5
shrinkage: isotropic
